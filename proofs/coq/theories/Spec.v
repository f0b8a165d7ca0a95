(** What "safe" means. This is the only file that a reader has to agree with. *)

From Coq Require Export Reals QArith Qreals String List.
From Coq Require Import Qround.
From Coquelicot Require Import Hierarchy RInt.
Export ListNotations.
Open Scope R_scope.

(** * Expressions and conditions *)

Notation name := string (only parsing).

Inductive function := Sqrt | Exp | Log | Sin | Cos | Tan | Atan | Tanh | Sigmoid.

Inductive expr :=
| Num (q : Q)
| Pi
| Var (n : name)
| Neg (a : expr)
| Add (a b : expr)
| Sub (a b : expr)
| Mul (a b : expr)
| Div (a b : expr)
| Pow (a : expr) (k : nat)
| RealPow (a b : expr)
| Abs (a : expr)
| Floor (a : expr)
| Min (a b : expr)
| Max (a b : expr)
| Call (f : function) (a : expr)
| If (c : cond) (a b : expr)
with cond :=
| Le (a b : expr)
| Lt (a b : expr)
| And (c d : cond)
| Or (c d : cond)
| Not (c : cond).

Definition call (f : function) (x : R) : R :=
  match f with
  | Sqrt => sqrt x
  | Exp => exp x
  | Log => ln x
  | Sin => sin x
  | Cos => cos x
  | Tan => tan x
  | Atan => atan x
  | Tanh => tanh x
  | Sigmoid => / (1 + exp (- x))
  end.

Definition in_domain (f : function) (x : R) : Prop :=
  match f with Sqrt => 0 <= x | Log => 0 < x | Tan => cos x <> 0 | _ => True end.

(** A valuation gives each name a real number. *)
Definition valuation := name -> R.

(** Coq's functions are total, so [1/0] has some value. [defined] says that no such value was used. *)
Fixpoint value (v : valuation) (e : expr) : R :=
  match e with
  | Num q => Q2R q
  | Pi => PI
  | Var n => v n
  | Neg a => - value v a
  | Add a b => value v a + value v b
  | Sub a b => value v a - value v b
  | Mul a b => value v a * value v b
  | Div a b => value v a / value v b
  | Pow a k => value v a ^ k
  | RealPow a b => if Rlt_dec 0 (value v a) then exp (value v b * ln (value v a)) else 0
  | Abs a => Rabs (value v a)
  | Floor a => IZR (Int_part (value v a))
  | Min a b => Rmin (value v a) (value v b)
  | Max a b => Rmax (value v a) (value v b)
  | Call f a => call f (value v a)
  | If c a b => if truth v c then value v a else value v b
  end
with truth (v : valuation) (c : cond) : bool :=
  match c with
  | Le a b => if Rle_dec (value v a) (value v b) then true else false
  | Lt a b => if Rlt_dec (value v a) (value v b) then true else false
  | And c d => truth v c && truth v d
  | Or c d => truth v c || truth v d
  | Not c => negb (truth v c)
  end.

Fixpoint defined (v : valuation) (e : expr) : Prop :=
  match e with
  | Num _ | Pi | Var _ => True
  | Neg a | Pow a _ | Abs a | Floor a => defined v a
  | Add a b | Sub a b | Mul a b | Min a b | Max a b => defined v a /\ defined v b
  | Div a b => defined v a /\ defined v b /\ value v b <> 0
  | RealPow a b => defined v a /\ defined v b /\ 0 < value v a
  | Call f a => defined v a /\ in_domain f (value v a)
  | If c a b => cond_defined v c /\ if truth v c then defined v a else defined v b
  end
with cond_defined (v : valuation) (c : cond) : Prop :=
  match c with
  | Le a b | Lt a b => defined v a /\ defined v b
  | And c d | Or c d => cond_defined v c /\ cond_defined v d
  | Not c => cond_defined v c
  end.

(** By how much a condition holds. *)
Fixpoint margin_of (v : valuation) (c : cond) : R :=
  match c with
  | Le a b | Lt a b => value v b - value v a
  | And c d => Rmin (margin_of v c) (margin_of v d)
  | Or c d => Rmax (margin_of v c) (margin_of v d)
  | Not c => - margin_of v c
  end.

(** * Networks *)

(** In an activation, every name stands for the neuron's weighted sum. *)
Record neuron := Neuron { activation : expr; bias : Q; weights : list Q }.
Definition layer := list neuron.

Fixpoint dot (ws : list Q) (xs : list R) : R :=
  match ws, xs with w :: ws, x :: xs => Q2R w * x + dot ws xs | _, _ => 0 end.

Definition weighted_sum (n : neuron) (xs : list R) : R := Q2R (bias n) + dot (weights n) xs.
Definition activate (n : neuron) (z : R) : R := value (fun _ => z) (activation n).
Definition layer_value (l : layer) (xs : list R) : list R := map (fun n => activate n (weighted_sum n xs)) l.

Fixpoint network_value (ls : list layer) (xs : list R) : list R :=
  match ls with [] => xs | l :: ls => network_value ls (layer_value l xs) end.

Fixpoint network_defined (ls : list layer) (xs : list R) : Prop :=
  match ls with
  | [] => True
  | l :: ls => Forall (fun n => defined (fun _ => weighted_sum n xs) (activation n)) l
               /\ network_defined ls (layer_value l xs)
  end.

(** * A sampled loop and its runs *)

Record range := Range { ranged : name; low : expr; high : expr }.
Record equation := Equation { left_side : name; right_side : expr }.

(** The fields are the tables of a problem file. A discrete plant has no [dynamics]. A network alone has
    the horizon 0 and the one sample 0, so that a run is a choice of its [inputs] with their [outputs]. *)
Record loop := {
  horizon : Q;
  samples : list Q;
  parameters : list range;
  states : list range;
  inputs : list range;
  network_inputs : list expr;
  layers : list layer;
  outputs : list name;
  sampled : list equation;
  dynamics : list equation;
  update : list equation }.

(** The name of the time, which no name in a problem file can be. *)
Definition time : name := "the time"%string.

Definition in_range (v : valuation) (r : range) : Prop := value v (low r) <= v (ranged r) <= value v (high r).
Definition in_time (p : loop) (t : R) : Prop := 0 <= t <= Q2R (horizon p).
Definition is_sample (p : loop) (t : R) : Prop := in_time p t /\ In t (map Q2R (samples p)).
Definition held (p : loop) : list name := outputs p ++ map left_side (sampled p ++ update p).

(** A run gives each name a value at each real time. *)
Record is_run (p : loop) (run : R -> valuation) : Prop := {
  time_passes : forall t, in_time p t -> run t time = t;

  starts_in_range : forall r, In r (states p ++ parameters p) -> in_range (run 0) r;

  parameters_stay : forall r t, In r (parameters p) -> in_time p t -> run t (ranged r) = run 0 (ranged r);

  (** An input may change at every instant. *)
  inputs_in_range : forall r t, In r (inputs p) -> in_time p t -> in_range (run t) r;

  network_answers : forall t, is_sample p t ->
    map (run t) (outputs p) = network_value (layers p) (map (value (run t)) (network_inputs p));

  sampled_are_set : forall q t, In q (sampled p) -> is_sample p t ->
    run t (left_side q) = value (run t) (right_side q);

  (** An update is computed at one sample, and takes effect at the next. *)
  updates_apply : forall q a b, In q (update p) -> is_sample p a -> is_sample p b -> a < b ->
    (forall s, is_sample p s -> ~ a < s < b) ->
    run b (left_side q) = value (run a) (right_side q);

  held_stay : forall n a b, In n (held p) -> in_time p a -> in_time p b -> a <= b ->
    (forall s, is_sample p s -> ~ a < s <= b) ->
    run b n = run a n;

  (** The change of a state from [a] to [b] is the Riemann integral of its derivative. *)
  dynamics_apply : forall q a b, In q (dynamics p) -> in_time p a -> in_time p b -> a <= b ->
    is_RInt (fun t => value (run t) (right_side q)) a b (run b (left_side q) - run a (left_side q)) }.

(** No function that the loop evaluates at the time [t] leaves its domain. *)
Definition loop_defined (p : loop) (t : R) (v : valuation) : Prop :=
  let all_defined qs := Forall (fun q => defined v (right_side q)) qs in
  (t < Q2R (horizon p) -> all_defined (dynamics p)) /\
  (is_sample p t ->
     Forall (defined v) (network_inputs p) /\ network_defined (layers p) (map (value v) (network_inputs p)) /\
     all_defined (sampled p) /\ (t < Q2R (horizon p) -> all_defined (update p))).

(** * Requirements *)

Inductive quantifier := Always | Eventually.

(** [times] is a list of closed intervals. *)
Record requirement := Require { kind : quantifier; condition : cond; times : list (Q * Q); margin : Q }.

Definition counts (p : loop) (r : requirement) (t : R) : Prop :=
  in_time p t /\ exists a b, In (a, b) (times r) /\ Q2R a <= t <= Q2R b.

Definition meets (r : requirement) (v : valuation) : Prop :=
  truth v (condition r) = true /\ Q2R (margin r) <= margin_of v (condition r).

Definition satisfies (p : loop) (run : R -> valuation) (r : requirement) : Prop :=
  (forall t, counts p r t -> cond_defined (run t) (condition r)) /\
  match kind r with
  | Always => forall t, counts p r t -> meets r (run t)
  | Eventually => exists t, counts p r t /\ meets r (run t)
  end.

(** This speaks of every run. It does not say that there is one. *)
Definition safe (p : loop) (rs : list requirement) : Prop :=
  forall run, is_run p run ->
    (forall t, in_time p t -> loop_defined p t (run t)) /\ (forall r, In r rs -> satisfies p run r).

(** * Shorthand for writing a problem down *)

(** The multiples of [period] from 0 up to [last]. *)
Definition every (period last : Q) : list Q :=
  map (fun k => Qred (inject_Z (Z.of_nat k) * period)) (seq 0 (S (Z.to_nat (Qfloor (last / period))))).

Definition during (a b : Q) : list (Q * Q) := [(a, b)].
Definition instants (ts : list Q) : list (Q * Q) := map (fun t => (t, t)) ts.

Module Syntax.
  Coercion Num : Q >-> expr.
  Coercion Var : string >-> expr.
  Declare Scope expr_scope.
  Notation "- a" := (Neg a) : expr_scope.
  Infix "+" := Add : expr_scope.
  Infix "-" := Sub : expr_scope.
  Infix "*" := Mul : expr_scope.
  Infix "/" := Div : expr_scope.
  Notation "a ^ k" := (Pow a k%nat) : expr_scope.
  Infix "<=" := Le : expr_scope.
  Infix "<" := Lt : expr_scope.
  Notation "a >= b" := (Le b a) (only parsing) : expr_scope.
  Notation "a > b" := (Lt b a) (only parsing) : expr_scope.
  Infix "/\" := And : expr_scope.
  Infix "\/" := Or : expr_scope.
  Notation "~ c" := (Not c) : expr_scope.
  Open Scope string_scope.
  Open Scope Q_scope.
  Open Scope expr_scope.
End Syntax.

(** Gaining and losing noise symbols. *)

From Rigor Require Export Models.
From Rigor Require Import Guesses.

Definition skip (f : form) : form := Form (constant f) (match terms f with Done => Done | l => Skip l end).
Definition skips (count : nat) (f : form) : form := Nat.iter count skip f.
Definition push (x : R) (e : noise) : noise := fun k => match k with O => x | S k => e k end.

(** Every form that held at [e] holds at [e'], once it skips [count] new symbols. *)
Definition extends (count : nat) (e e' : noise) : Prop :=
  is_noise e' /\ forall f x, holds e f x -> holds e' (skips count f) x.

Lemma extends_refl e : is_noise e -> extends 0 e e.
Proof. now split. Qed.

Lemma extends_trans k m e e' e'' : extends k e e' -> extends m e' e'' -> extends (m + k) e e''.
Proof.
  intros [_ H] [? H']. split; [easy |]. intros f x Hx.
  replace (skips (m + k) f) with (skips m (skips k f)); [auto |].
  clear. unfold skips. induction m; simpl; congruence.
Qed.

Local Transparent holds.

Lemma skip_holds e s f x : holds e f x -> holds (push s e) (skip f) x.
Proof. intros (c & y & ? & Hy & ?). exists c, y. repeat split; try easy. simpl. now destruct (terms f). Qed.

(** The distance from the terms to those of their centre. *)
Fixpoint off_centre (l : linear) : linear :=
  match l with
  | Done => Done
  | Skip l => Skip (off_centre l)
  | Term g l => Term (isub g (point (middle g))) (off_centre l)
  end.

Definition error (f : form) : ival :=
  form_range (Form (isub (constant f) (point (middle (constant f)))) (off_centre (terms f))).

Lemma error_in e f x : is_noise e -> holds e f x -> x - central e f ∈ error f.
Proof.
  intros He (c & y & ? & Hy & ->). apply (form_range_in e); [easy |].
  exists (c - real (middle (constant f))), (y - linear_central e (terms f)).
  repeat split; simpl; [enclose | | unfold central; ring].
  clear He. revert e y Hy. induction (terms f) as [| l IH | g l IH]; simpl; intros e y Hy; [lra | auto |].
  destruct Hy as (a & u & ? & ? & ->). exists (a - real (middle g)), (u - linear_central (later e) l).
  repeat split; [enclose | auto | ring].
Qed.

(** Turns a form's error into a new first symbol, so that later uses of the form share it. *)
Definition name_error (f : form) : option form :=
  require worth_a_symbol f;
  let i := error f in
  require within i (above i);
  Some (Form (constant (centre f)) (Term (point (above i)) (terms (centre f)))).

Lemma name_error_holds e f g x : is_noise e -> holds e f x -> name_error f = Some g ->
  exists s, Rabs s <= 1 /\ holds (push s e) g x.
Proof.
  intros He Hx H. unfold name_error in H. returned H.
  apply (within_true _ _ _ (error_in _ _ _ He Hx)) in E0. set (r := real _) in E0.
  destruct (fraction_of _ _ E0) as (s & ? & ?).
  exists s. split; [easy |]. destruct (centre_holds e f) as (c & y & ? & ? & ?).
  exists c, (r * s + y). repeat split; [easy | | lra].
  exists r, y. repeat split; [apply point_in | easy].
Qed.

(** Names the error of each form that deserves it, and counts the new symbols. *)
Fixpoint name_errors (fs : list form) : nat * list form :=
  match fs with
  | [] => (O, [])
  | f :: fs =>
      let (count, gs) := name_errors fs in
      let f := skips count f in
      match name_error f with Some g => (S count, g :: map skip gs) | None => (count, f :: gs) end
  end.

Lemma Forall2_map {A B} (P Q : A -> B -> Prop) F l m :
  (forall a b, P a b -> Q (F a) b) -> Forall2 P l m -> Forall2 Q (map F l) m.
Proof. induction 2; constructor; auto. Qed.

Lemma name_errors_hold e fs xs : is_noise e -> Forall2 (holds e) fs xs ->
  exists e', extends (fst (name_errors fs)) e e' /\ Forall2 (holds e') (snd (name_errors fs)) xs.
Proof.
  intros He. induction 1 as [| f x fs xs Hx _ (e' & [He' Hskip] & Hgs)]; simpl.
  { exists e. auto using extends_refl. }
  destruct (name_errors fs) as [count gs]. apply Hskip in Hx. simpl in *.
  destruct (name_error (skips count f)) as [g |] eqn:E.
  - destruct (name_error_holds _ _ _ _ He' Hx E) as (s & ? & ?). exists (push s e'). repeat split.
    + intros [| k]; [easy | apply He'].
    + intros. now apply skip_holds, Hskip.
    + constructor; [easy |]. revert Hgs. apply Forall2_map, skip_holds.
  - exists e'. repeat split; auto. now constructor.
Qed.

(** The terms of the symbols that are kept, and the terms of the others. *)
Fixpoint kept (keep : list bool) (l : linear) : linear :=
  match keep, l with
  | [], _ | _, Done => l
  | true :: keep, Skip l => Skip (kept keep l)
  | true :: keep, Term g l => Term g (kept keep l)
  | false :: keep, (Skip l | Term _ l) => kept keep l
  end.

Fixpoint dropped (keep : list bool) (l : linear) : linear :=
  match keep, l with
  | [], _ | _, Done => Done
  | false :: keep, Term g l => Term g (dropped keep l)
  | _ :: keep, (Skip l | Term _ l) => Skip (dropped keep l)
  end.

Definition thin (keep : list bool) (f : form) : form :=
  Form (iadd (constant f) (linear_range (dropped keep (terms f)))) (kept keep (terms f)).

Fixpoint kept_noise (keep : list bool) (e : noise) : noise :=
  match keep with
  | [] => e
  | true :: keep => push (e O) (kept_noise keep (later e))
  | false :: keep => kept_noise keep (later e)
  end.

Lemma kept_is_noise keep : forall e, is_noise e -> is_noise (kept_noise keep e).
Proof.
  induction keep as [| [] keep IH]; simpl; intros e He; auto using later_noise.
  intros [| k]; [apply He | now apply IH, later_noise].
Qed.

Lemma kept_and_dropped keep : forall e l x, sums_to e l x ->
  exists y z, sums_to (kept_noise keep e) (kept keep l) y /\ sums_to e (dropped keep l) z /\ x = y + z.
Proof.
  induction keep as [| b keep IH]; intros e l x H.
  { exists x, 0. repeat split; [easy | ring]. }
  destruct l as [| l | g l].
  - exists 0, 0. rewrite H. destruct b; repeat split; ring.
  - destruct (IH (later e) l _ H) as (y & z & Hyz). exists y, z. destruct b; exact Hyz.
  - destruct H as (a & u & ? & (y & z & ? & ? & ->)%IH & ->). destruct b.
    + exists (a * e O + y), z. repeat split; [now exists a, y | easy | ring].
    + exists y, (a * e O + z). repeat split; [easy | now exists a, z | ring].
Qed.

Lemma thin_holds keep e f x : is_noise e -> holds e f x -> holds (kept_noise keep e) (thin keep f) x.
Proof.
  intros He (c & u & ? & (y & z & ? & Hz & ->)%(kept_and_dropped keep) & ->).
  apply (linear_range_in _ _ _ He) in Hz.
  exists (c + z), y. repeat split; simpl; [enclose | easy | ring].
Qed.

(** Keeps at most [count] symbols, boxes the rest, and names every error. *)
Definition tidy (count : nat) (fs : list form) : list form :=
  snd (name_errors (map (thin (symbols_to_keep count fs)) fs)).

Lemma tidy_holds count e fs xs : is_noise e -> Forall2 (holds e) fs xs ->
  exists e', is_noise e' /\ Forall2 (holds e') (tidy count fs) xs.
Proof.
  intros He H. unfold tidy. set (keep := symbols_to_keep _ _).
  destruct (name_errors_hold (kept_noise keep e) (map (thin keep) fs) xs) as (e' & [? _] & ?).
  - now apply kept_is_noise.
  - revert H. apply Forall2_map. intros. now apply thin_holds.
  - now exists e'.
Qed.

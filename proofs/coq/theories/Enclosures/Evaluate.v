(** Expressions and conditions on models. A result also shows that they are defined. *)

From Rigor Require Export Functions.

Definition scope := name -> option model.

Definition encloses (e : noise) (tau : R) (s : scope) (v : valuation) : Prop :=
  forall n p, s n = Some p -> models e tau p (v n).

Fixpoint lookup {A} (table : list (name * A)) (n : name) : option A :=
  match table with [] => None | (m, a) :: table => if String.eqb m n then Some a else lookup table n end.

Lemma lookup_in {A} (table : list (name * A)) n a : lookup table n = Some a -> In (n, a) table.
Proof.
  induction table as [| [m b] table IH]; simpl; [easy |].
  destruct (String.eqb_spec m n); [left; congruence | auto].
Qed.

(** [None] is a truth value that the models leave open. *)
Definition decide (yes no : bool) : option bool := if yes then Some true else if no then Some false else None.

Definition both (a b : option bool) : option bool :=
  match a, b with Some false, _ | _, Some false => Some false | Some true, Some true => Some true | _, _ => None end.

Definition either (a b : option bool) : option bool :=
  match a, b with Some true, _ | _, Some true => Some true | Some false, Some false => Some false | _, _ => None end.

Section Evaluate.
Variables (degree : nat) (s : scope).

Fixpoint eval (x : expr) : option model :=
  match x with
  | Num q => Some (const (of_Q q))
  | Pi => Some (const ipi)
  | Var n => s n
  | Neg a => do p <- eval a; Some (neg p)
  | Add a b => do p <- eval a; do q <- eval b; Some (add p q)
  | Sub a b => do p <- eval a; do q <- eval b; Some (sub p q)
  | Mul a b => do p <- eval a; do q <- eval b; Some (mul degree p q)
  | Div a b => do p <- eval a; do q <- eval b; do r <- compose degree reciprocal q; Some (mul degree p r)
  | Pow a k => do p <- eval a; Some (power degree p k)
  | RealPow a b =>
      do p <- eval a; do q <- eval b; do r <- apply_function degree Log p; apply_function degree Exp (mul degree q r)
  | Abs a => do p <- eval a; Some (sub (scale (of_Z 2) (relu p)) p)
  | Floor a => do p <- eval a; Some (floor p)
  | Min a b => do p <- eval a; do q <- eval b; Some (sub q (relu (sub q p)))
  | Max a b => do p <- eval a; do q <- eval b; Some (add q (relu (sub p q)))
  | Call f a => do p <- eval a; apply_function degree f p
  | If c a b =>
      do (answer, _) <- test c;
      match answer with
      | Some true => eval a
      | Some false => eval b
      | None => do p <- eval a; do q <- eval b; Some (add q (scale zero_to_one (sub p q)))
      end
  end
(** The truth value, and the range of the margin. *)
with test (c : cond) : option (option bool * ival) :=
  match c with
  | Le a b =>
      do p <- eval a; do q <- eval b; let m := range_of (sub q p) in Some (decide (nonneg m) (positive (ineg m)), m)
  | Lt a b =>
      do p <- eval a; do q <- eval b; let m := range_of (sub q p) in Some (decide (positive m) (nonneg (ineg m)), m)
  | And c d => do (a, m) <- test c; do (b, k) <- test d; Some (both a b, imin m k)
  | Or c d => do (a, m) <- test c; do (b, k) <- test d; Some (either a b, imax m k)
  | Not c => do (a, m) <- test c; Some (option_map negb a, ineg m)
  end.

Variables (e : noise) (tau : R) (v : valuation).
Hypothesis (He : is_noise e) (Htau : 0 <= tau <= 1) (Hs : encloses e tau s v).

Definition agrees (answer : option bool) (b : bool) : Prop := match answer with Some a => b = a | None => True end.

Scheme expr_induction := Induction for expr Sort Prop with cond_induction := Induction for cond Sort Prop.
Combined Scheme syntax_induction from expr_induction, cond_induction.

Ltac use_induction :=
  repeat match goal with
  | IH : forall p, Some _ = Some p -> _ |- _ => destruct (IH _ eq_refl); clear IH
  | IH : forall a m, Some _ = Some (a, m) -> _ |- _ => destruct (IH _ _ eq_refl) as (? & ? & ?); clear IH
  end.

Local Opaque add sub mul scale neg const power range_of.
Local Hint Resolve relu_models floor_models : enclose.

Lemma eval_and_test :
  (forall x p, eval x = Some p -> defined v x /\ models e tau p (value v x)) /\
  (forall c a m, test c = Some (a, m) -> cond_defined v c /\ agrees a (truth v c) /\ margin_of v c ∈ m).
Proof.
  apply syntax_induction; cbn [eval test defined cond_defined value truth margin_of].
  1-7, 9, 11-14: intros until p; intros Hp; succeeded Hp; use_induction; (split; [tauto |]); auto;
    injection Hp as <-; try enclose.
  - as_number (2 * Rmax (value v a) 0 - value v a). unfold Rmax. destruct Rle_dec; split_Rabs; lra.
  - as_number (value v b - Rmax (value v b - value v a) 0). unfold Rmax, Rmin. repeat destruct Rle_dec; lra.
  - as_number (value v b + Rmax (value v a - value v b) 0). unfold Rmax. repeat destruct Rle_dec; lra.
  - intros a IHa b IHb p H. returned H. use_induction.
    eapply compose_models in E1 as [? ?]; eauto using reciprocal_describes. split; [tauto | unfold Rdiv; enclose].
  - intros a IHa b IHb p H. succeeded H. use_induction.
    eapply apply_function_models in E1 as [Hpositive ?]; eauto. simpl in Hpositive.
    eapply apply_function_models in H as [_ H]; eauto using mul_models.
    split; [tauto |]. now destruct Rlt_dec.
  - intros f a IHa p H. succeeded H. use_induction. eapply apply_function_models in H; eauto. tauto.
  - intros c IHc a IHa b IHb p H. destruct (test c) as [[answer m] |]; [| easy].
    destruct (IHc _ _ eq_refl) as (? & Hagrees & _). destruct answer as [[] |].
    + rewrite Hagrees. apply IHa in H. tauto.
    + rewrite Hagrees. apply IHb in H. tauto.
    + returned H. use_induction. assert (0 <= 0 <= 1 /\ 0 <= 1 <= 1) as [? ?] by lra.
      destruct (truth v c); (split; [tauto |]).
      * as_number (value v b + 1 * (value v a - value v b)).
      * as_number (value v b + 0 * (value v a - value v b)).
  - intros a IHa b IHb answer m H. succeeded H. use_induction. injection H as <- <-.
    set (i := range_of _). assert (Hi : value v b - value v a ∈ i) by (apply (range_of_in e tau); enclose).
    repeat split; try easy. generalize (nonneg_true _ _ Hi) (positive_true _ _ (ineg_in _ _ Hi)).
    destruct nonneg, positive, Rle_dec; simpl; intuition lra.
  - intros a IHa b IHb answer m H. succeeded H. use_induction. injection H as <- <-.
    set (i := range_of _). assert (Hi : value v b - value v a ∈ i) by (apply (range_of_in e tau); enclose).
    repeat split; try easy. generalize (positive_true _ _ Hi) (nonneg_true _ _ (ineg_in _ _ Hi)).
    destruct nonneg, positive, Rlt_dec; simpl; intuition lra.
  - intros c IHc d IHd answer m H. destruct (test c) as [[a i] |], (test d) as [[b j] |]; try easy.
    use_induction. injection H as <- <-. repeat split; try enclose.
    now destruct a as [[] |], b as [[] |], (truth v c), (truth v d).
  - intros c IHc d IHd answer m H. destruct (test c) as [[a i] |], (test d) as [[b j] |]; try easy.
    use_induction. injection H as <- <-. repeat split; try enclose.
    now destruct a as [[] |], b as [[] |], (truth v c), (truth v d).
  - intros c IHc answer m H. destruct (test c) as [[a i] |]; [| easy].
    use_induction. injection H as <- <-. repeat split; try enclose. now destruct a as [[] |], (truth v c).
Qed.

Definition eval_models := proj1 eval_and_test.
Definition test_agrees := proj2 eval_and_test.
End Evaluate.

(** Without time, a model is one form. *)
Definition eval_form (s : scope) (x : expr) : option form := do p <- eval 0 s x; Some (collapse izero p).

Lemma eval_form_holds e s v x f : is_noise e -> encloses e 0 s v -> eval_form s x = Some f ->
  defined v x /\ holds e f (value v x).
Proof.
  intros He Hs H. unfold eval_form in H. returned H. apply (eval_models _ _ e 0 v) in E as [? ?]; try easy; [| lra].
  split; [easy |]. apply (collapse_holds _ 0); enclose.
Qed.

(** Holds whatever lies in a range whose ends are constants. *)
Definition enclosure (r : range) : ival :=
  match eval_form (fun _ => None) (low r), eval_form (fun _ => None) (high r) with
  | Some a, Some b => hull (form_range a) (form_range b)
  | _, _ => anything
  end.

Lemma zero_is_noise : is_noise (fun _ => 0).
Proof. intros _. rewrite Rabs_R0. lra. Qed.

Lemma enclosure_in v r : in_range v r -> v (ranged r) ∈ enclosure r.
Proof.
  intros H. unfold enclosure.
  destruct (eval_form _ (low r)) eqn:Ea; [| enclose]. destruct (eval_form _ (high r)) eqn:Eb; [| enclose].
  apply (eval_form_holds _ _ v _ _ zero_is_noise) in Ea as [_ Ha], Eb as [_ Hb]; try easy.
  apply (form_range_in _ _ _ zero_is_noise) in Ha, Hb. apply (hull_in _ _ _ _ Ha Hb). now left.
Qed.

Fixpoint traverse {A B} (F : A -> option B) (l : list A) : option (list B) :=
  match l with [] => Some [] | a :: l => do b <- F a; do bs <- traverse F l; Some (b :: bs) end.

Lemma traverse_holds {A} (F : A -> option form) (P : A -> Prop) (V : A -> R) e :
  (forall a f, F a = Some f -> P a /\ holds e f (V a)) ->
  forall l fs, traverse F l = Some fs -> Forall P l /\ Forall2 (holds e) fs (map V l).
Proof.
  intros HF. induction l as [| a l IH]; simpl; intros fs H; returned H; [split; constructor |].
  destruct (HF _ _ E), (IH _ eq_refl). split; now constructor.
Qed.

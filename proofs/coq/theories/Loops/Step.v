(** One step of an ODE. A polynomial is proposed, and every solution is shown to stay close to it. *)

From Coquelicot Require Import Hierarchy RInt.
From Rigor Require Import Integrals.
From Rigor Require Export Evaluate.

Definition table := list (name * model).

Definition all_model (e : noise) (tau : R) (t : table) (v : valuation) : Prop :=
  forall n p, In (n, p) t -> models e tau p (v n).

Lemma all_model_encloses e tau t v : all_model e tau t v -> encloses e tau (lookup t) v.
Proof. intros H n p Hp%lookup_in. auto. Qed.

Lemma all_model_app e tau t u v : all_model e tau t v -> all_model e tau u v -> all_model e tau (t ++ u) v.
Proof. intros Ht Hu n p [? | ?]%in_app_or; auto. Qed.

Lemma all_model_map {A} e tau (N : A -> name) (P : A -> model) l v :
  (forall a, In a l -> models e tau (P a) (v (N a))) -> all_model e tau (map (fun a => (N a, P a)) l) v.
Proof. intros H n p (a & [= <- <-] & ?)%in_map_iff. auto. Qed.

(** For each state: a polynomial near its derivative, how far it may stray from the integral of that,
    and how fast it then does. *)
Record proposal := Proposal { slope : name -> model; room : name -> PrimFloat.float; drift : name -> PrimFloat.float }.

Section Step.
(** [length] is that of the step. The [background] has models of the names that are not states. *)
Variables (degree : nat) (equations : list equation) (length : ival) (start : name -> form) (background : table).

Fixpoint integrate (k : nat) (p : model) : model :=
  match p with [] => [] | f :: p => form_scale (imul length (over k)) (centre f) :: integrate (S k) p end.

Definition for_states (F : name -> model) : table := map (fun q => (left_side q, F (left_side q))) equations.
Definition path (g : proposal) (n : name) : model := start n :: integrate 1 (slope g n).

Definition surroundings (g : proposal) : table :=
  for_states (fun n => add (path g n) (const (plus_minus (point (room g n))))) ++ background.

Definition defect (g : proposal) (around : table) (q : equation) : option ival :=
  do p <- eval degree (lookup around) (right_side q); Some (range_of (sub p (map centre (slope g (left_side q))))).

Definition validates (g : proposal) : bool :=
  let around := surroundings g in
  forallb (fun q =>
    let n := left_side q in
    match defect g around q with
    | Some d => within d (drift g n) && nonneg (point (drift g n))
                && positive (isub (point (room g n)) (imul length (point (drift g n))))
    | None => false
    end) equations.

Definition tube (g : proposal) : table :=
  for_states (fun n => add (path g n) (times_tau (const (plus_minus (imul length (point (drift g n))))))).

Variables (run : R -> valuation) (t0 t1 : R) (e : noise) (g : proposal).
Let tau s := (s - t0) / (t1 - t0).
Hypothesis (He : is_noise e) (Hrises : t0 < t1) (Hlength : t1 - t0 ∈ length) (Hvalid : validates g = true).
Hypothesis Hstart : forall n, holds e (start n) (run t0 n).
Hypothesis Hbackground : forall s, t0 <= s < t1 -> all_model e (tau s) background (run s).
Hypothesis Hsolves : forall q a b, In q equations -> t0 <= a <= b -> b <= t1 ->
  is_RInt (fun t => value (run t) (right_side q)) a b (run b (left_side q) - run a (left_side q)).

Lemma elapsed s : s - t0 = tau s * (t1 - t0).
Proof. unfold tau. field. lra. Qed.

Lemma tau_in_step s : t0 <= s <= t1 -> 0 <= tau s <= 1.
Proof. pose proof (elapsed s). nra. Qed.

Let coefficients n := map (central e) (slope g n).
Let guess n s := run t0 n + tau s * polynomial (integrated (t1 - t0) 1 (coefficients n)) (tau s).
Let error q s := run s (left_side q) - guess (left_side q) s.
Let rate q s := value (run s) (right_side q) - polynomial (coefficients (left_side q)) (tau s).

Lemma path_models n s : models e (tau s) (path g n) (guess n s).
Proof.
  apply cons_models; [easy |]. unfold coefficients. generalize 1%nat.
  induction (slope g n) as [| f p IH]; intros k; [easy |].
  cbn [map integrate integrated polynomial]. pose proof (over_in k). enclose.
Qed.

Lemma slope_models n s : models e (tau s) (map centre (slope g n)) (polynomial (coefficients n) (tau s)).
Proof. unfold coefficients. induction (slope g n); [easy |]. cbn [map polynomial]. enclose. Qed.

Lemma slow_enough q : In q equations ->
  0 <= real (drift g (left_side q)) /\ (t1 - t0) * real (drift g (left_side q)) < real (room g (left_side q)).
Proof.
  intros Hq. pose proof (proj1 (forallb_forall _ _) Hvalid q Hq) as H. cbv beta zeta in H. succeeded H.
  apply andb_prop in H as [[_ H]%andb_prop H']. split.
  - revert H. apply nonneg_true, point_in.
  - apply Rminus_gt_0_lt. revert H'. apply positive_true. enclose.
Qed.

Lemma while_in_room s : t0 <= s < t1 -> (forall q, In q equations -> Rabs (error q s) <= real (room g (left_side q))) ->
  forall q, In q equations -> defined (run s) (right_side q) /\ Rabs (rate q s) <= real (drift g (left_side q)).
Proof.
  intros Hs Hroom q Hq. pose proof (proj1 (forallb_forall _ _) Hvalid q Hq) as H. cbv beta zeta in H.
  unfold defect in H. destruct (eval _ _ _) as [p |] eqn:E; [| easy]. apply andb_prop in H as [[H _]%andb_prop _].
  assert (Htau : 0 <= tau s <= 1) by (apply tau_in_step; lra).
  apply (eval_models _ _ e (tau s) (run s) He Htau) in E as [? ?].
  - split; [easy |]. revert H. apply within_true, (range_of_in e (tau s)), sub_models, slope_models; easy.
  - apply all_model_encloses, all_model_app, Hbackground, Hs. apply all_model_map. intros r Hr.
    apply (models_eq _ _ _ (guess (left_side r) s + error r s)); [| unfold error; ring].
    apply add_models; [apply path_models |]. eapply const_models, plus_minus_in; auto using point_in.
Qed.

Lemma error_is_small s q : t0 <= s <= t1 -> In q equations ->
  Rabs (error q s) <= (s - t0) * real (drift g (left_side q)).
Proof.
  apply (trapped _ equations error rate (fun q => real (room g (left_side q))) (fun q => real (drift g (left_side q)))).
  - lra.
  - intros. unfold error, guess, tau. field. lra.
  - intros r a b Hr Ha Hb. assert (Hh : t1 - t0 <> 0) by lra.
    pose proof (polynomial_integral t0 _ a b (coefficients (left_side r)) Hh 0) as Hguess.
    apply (is_RInt_eq _ _ _ _ _ _ (is_RInt_minus _ _ _ _ _ _ (Hsolves _ _ _ Hr Ha Hb) Hguess)); intros;
      unfold rate, error, guess, tau, minus, plus, opp; simpl; ring.
  - exact slow_enough.
  - intros u ? ? r ?. apply while_in_room; auto. lra.
Qed.

Theorem tube_models s : t0 <= s <= t1 -> all_model e (tau s) (tube g) (run s).
Proof.
  intros Hs. apply all_model_map. intros q Hq. destruct (slow_enough q Hq) as [Hdrift _].
  destruct (fraction_of _ _ (error_is_small s q Hs Hq)) as (share & ? & Herror).
  set (b := real _) in *. apply (models_eq _ _ _ (guess (left_side q) s + tau s * ((t1 - t0) * b * share))).
  - apply add_models; [apply path_models |].
    apply times_tau_models, const_models, (plus_minus_in _ ((t1 - t0) * b)); [unfold b; enclose |].
    assert (0 <= (t1 - t0) * b) by nra. rewrite Rabs_mult, Rabs_pos_eq by easy. nra.
  - rewrite (elapsed s) in Herror. unfold error in Herror. lra.
Qed.

Theorem defined_in_step s q : t0 <= s < t1 -> In q equations -> defined (run s) (right_side q).
Proof.
  intros Hs Hq. apply while_in_room; try easy. intros r Hr. destruct (slow_enough r Hr).
  eapply Rle_trans; [apply error_is_small; auto; lra | nra].
Qed.
End Step.

(** Requirements, at an instant and throughout a step. *)

From Rigor Require Export Evaluate.

(** What a requirement asks at each one of its times. *)
Definition respects (r : requirement) (v : valuation) : Prop :=
  cond_defined v (condition r) /\ (kind r = Always -> meets r v).

Definition shows (r : requirement) (result : option bool * ival) : bool :=
  match result with (Some true, m) => nonneg (isub m (of_Q (margin r))) | _ => false end.

Definition is_met (degree : nat) (s : scope) (r : requirement) : bool :=
  match test degree s (condition r) with Some result => shows r result | None => false end.

Definition is_respected (degree : nat) (s : scope) (r : requirement) : bool :=
  match test degree s (condition r), kind r with
  | Some result, Always => shows r result
  | Some _, Eventually => true
  | None, _ => false
  end.

Section AtOneTime.
Variables (degree : nat) (s : scope) (r : requirement) (e : noise) (tau : R) (v : valuation).
Hypothesis (He : is_noise e) (Htau : 0 <= tau <= 1) (Hs : encloses e tau s v).

Lemma is_met_true : is_met degree s r = true -> meets r v.
Proof.
  unfold is_met, shows. intros H. succeeded H.
  apply (test_agrees _ _ _ _ _ He Htau Hs) in E as (_ & ? & ?). split; [easy |].
  apply (nonneg_true (margin_of v (condition r) - Q2R (margin r))) in H; [lra | enclose].
Qed.

Lemma is_respected_true : is_respected degree s r = true -> respects r v.
Proof.
  generalize is_met_true. unfold is_met, is_respected, respects. destruct test as [[a m] |] eqn:E; [| easy].
  apply (test_agrees _ _ _ _ _ He Htau Hs) in E as [? _]. destruct (kind r); now auto.
Qed.
End AtOneTime.

(** On the part of a step from [start] to [start + length], which is halved as long as that is needed. *)
Fixpoint on_part (depth degree : nat) (s : scope) (r : requirement) (start length : ival) : bool :=
  if is_respected degree (fun n => do p <- s n; Some (restrict start length p)) r then true
  else match depth with
       | O => false
       | S depth =>
           let length := imul half length in
           if on_part depth degree s r (iadd start length) length then on_part depth degree s r start length else false
       end.

Definition throughout (degree : nat) (s : scope) (r : requirement) : bool :=
  if is_respected degree s r then true else on_part 12 degree s r izero ione.

Lemma on_part_true degree s r e v depth : is_noise e -> forall i j start length tau,
  on_part depth degree s r i j = true -> start ∈ i -> length ∈ j -> 0 <= tau <= 1 ->
  encloses e (start + length * tau) s v -> respects r v.
Proof.
  intros He. induction depth as [| depth IH]; intros i j start length tau H Hi Hj Htau Hs; cbn [on_part] in H;
    destruct is_respected eqn:E in H; try easy.
  1, 2: revert E; apply (is_respected_true _ _ _ e tau); try easy; intros n q Hq; returned Hq;
    eapply restrict_models; eauto.
  cbv zeta in H. destruct on_part eqn:Elate in H; [| easy].
  assert (/ 2 * length ∈ imul half j) by (unfold half; enclose). destruct (Rle_dec tau (/ 2)).
  - apply (IH _ _ start (/ 2 * length) (2 * tau) H); try easy; [lra |].
    now replace (start + _) with (start + length * tau) by field.
  - apply (IH _ _ (start + / 2 * length) (/ 2 * length) (2 * tau - 1) Elate); try enclose; [lra |].
    now replace (_ + _) with (start + length * tau) by field.
Qed.

Theorem throughout_true degree s r e tau v : is_noise e -> 0 <= tau <= 1 -> encloses e tau s v ->
  throughout degree s r = true -> respects r v.
Proof.
  intros He Htau Hs. unfold throughout. destruct is_respected eqn:E; intros H.
  - eapply is_respected_true; eauto.
  - apply (on_part_true _ _ _ e _ _ He _ _ 0 1 tau H); try enclose. now rewrite Rplus_0_l, Rmult_1_l.
Qed.

(** Follows every run from one cell of the initial set up to the horizon. *)

From Rigor Require Export Advance Judge.

Inductive obstacle := Domain | Requirement | Eventuality | Dynamics.
Inductive outcome := Proved | Stopped (why : obstacle) (t : Q).

Section Flight.
Variables (c : setting) (rs : list requirement).
Let p := problem c.

Definition instant_is_fine (t : Q) (st : store) : bool :=
  forallb (fun r => if counts_at r t then is_respected 0 (scope_of st) r else true) rs.

Definition step_is_fine (t0 t1 : Q) (t : table) : bool :=
  forallb (fun r => if counts_between r t0 t1 then throughout (degree c) (lookup t) r else true) rs.

Definition still_waits (t : Q) (st : store) (r : requirement) : bool :=
  if counts_at r t then negb (is_met 0 (scope_of st) r) else true.

(** The first of the [stops] that can be reached, which comes nearer each time that the dynamics refuse. *)
Fixpoint next_stop (tries : nat) (t0 t1 : Q) (stops : list Q) (st : store) : option (Q * list Q * table) :=
  match sweep c t0 t1 st, tries with
  | Some states, _ => Some (t1, stops, states)
  | None, O => None
  | None, S tries => next_stop tries t0 (Qred ((t0 + t1) / 2)) (t1 :: stops) st
  end.

(** [st] is known on arriving at [t0], and [waiting] has the [Eventually]s that are not yet met. *)
Fixpoint fly (fuel : nat) (t0 : Q) (stops : list Q) (st : store) (waiting : list requirement) : outcome :=
  match fuel, arrive c t0 st with
  | O, _ => Stopped Dynamics t0
  | _, None => Stopped Domain t0
  | S fuel, Some st =>
      if instant_is_fine t0 st then
        let waiting := filter (still_waits t0 st) waiting in
        if no_later (horizon p) t0 then match waiting with [] => Proved | _ => Stopped Eventuality t0 end
        else match next_stop 6 t0 (hd (horizon p) stops) (tl stops) st with
             | None => Stopped Dynamics t0
             | Some (t1, stops, states) =>
                 if step_is_fine t0 t1 (states ++ background c t0 t1 st)
                 then fly fuel t1 stops (move_on c t1 st states) waiting
                 else Stopped Requirement t0
             end
      else Stopped Requirement t0
  end.

Lemma next_stop_sweeps tries t0 st t1 rest states : forall t stops,
  next_stop tries t0 t stops st = Some (t1, rest, states) -> sweep c t0 t1 st = Some states.
Proof.
  induction tries; intros t stops; cbn [next_stop]; destruct (sweep c t0 t st) eqn:E; eauto; congruence.
Qed.

Variable run : R -> valuation.
Hypothesis (Hrun : is_run p run) (Hnetwork : network c = prepare (layers p)).

Definition fine (t : R) : Prop := loop_defined p t (run t) /\ forall r, In r rs -> counts p r t -> respects r (run t).
Definition met (r : requirement) : Prop := exists t, counts p r t /\ meets r (run t).

Lemma fine_at_instant t st : in_time p (Q2R t) -> known run (Q2R t) st -> instant_is_fine t st = true ->
  forall r, In r rs -> counts p r (Q2R t) -> respects r (run (Q2R t)).
Proof.
  intros Ht (e & He & Hst) H r Hr Hcounts. apply (proj1 (forallb_forall _ _) H) in Hr.
  apply counts_at_spec in Hcounts; [| easy]. rewrite Hcounts in Hr.
  revert Hr. apply (is_respected_true _ _ _ e 0); auto using scope_of_encloses. lra.
Qed.

Lemma met_or_waiting t st waiting : in_time p (Q2R t) -> known run (Q2R t) st ->
  Forall met (filter (still_waits t st) waiting) -> Forall met waiting.
Proof.
  intros Ht (e & He & Hst). rewrite !Forall_forall. intros H r Hr.
  destruct (still_waits t st r) eqn:E; [now apply H, filter_In |]. unfold still_waits in E. succeeded E.
  exists (Q2R t). split; [now apply counts_at_spec |]. apply negb_false_iff in E.
  revert E. apply (is_met_true _ _ _ e 0); auto using scope_of_encloses. lra.
Qed.

Lemma fine_in_step t0 t1 e st states s : in_time p (Q2R t0) -> is_noise e -> valid run (Q2R t0) e st ->
  sweep c t0 t1 st = Some states -> step_is_fine t0 t1 (states ++ background c t0 t1 st) = true ->
  Q2R t0 < s < Q2R t1 -> fine s.
Proof.
  intros Ht0 He Hst Hsweep H Hs.
  destruct (sweep_models _ _ _ _ _ _ _ Hrun Ht0 He Hst Hsweep s) as [Hstates Hdefined]. split; [split |].
  - intros _. apply Hdefined. lra.
  - intros Hsample. now destruct (proj2 (swept_times _ _ _ _ _ Hsweep) s).
  - intros r Hr Hcounts. apply (proj1 (forallb_forall _ _) H) in Hr.
    rewrite (counts_between_true _ _ _ _ _ Hcounts Hs) in Hr. revert Hr.
    eapply throughout_true; [exact He | apply (tau_in_step (Q2R t0) (Q2R t1)) with (s := s); lra |].
    apply all_model_encloses, all_model_app; [apply Hstates; lra |]. eapply background_models; eauto. lra.
Qed.

Theorem fly_sound fuel : forall t0 stops st waiting, in_time p (Q2R t0) -> known run (Q2R t0) st ->
  fly fuel t0 stops st waiting = Proved ->
  (forall t, Q2R t0 <= t <= Q2R (horizon p) -> fine t) /\ Forall met waiting.
Proof.
  induction fuel as [| fuel IH]; intros t0 stops before waiting Ht0 Hbefore H; [easy |]. cbn [fly] in H.
  destruct arrive as [st |] eqn:Earrive in H; [| easy]. destruct instant_is_fine eqn:Einstant in H; [| easy].
  destruct (arrive_known _ _ _ Hrun Hnetwork Ht0 _ _ Hbefore Earrive) as [Hsample Hknown].
  pose proof (fine_at_instant _ _ Ht0 Hknown Einstant) as Hnow.
  pose proof (met_or_waiting _ _ waiting Ht0 Hknown) as Hwaiting. cbv zeta in H. compare_times.
  { destruct filter; [| easy]. split; [| auto]. intros t ?. replace t with (Q2R t0) by lra.
    split; [split; [lra | exact Hsample] | exact Hnow]. }
  destruct next_stop as [[[t1 rest] states] |] eqn:Hsweep in H; [| easy]. apply next_stop_sweeps in Hsweep.
  destruct step_is_fine eqn:Estep in H; [| easy]. destruct Hknown as (e & He & Hst).
  destruct (swept_times _ _ _ _ _ Hsweep) as [Htimes _]. fold p in Htimes.
  apply IH in H as [Hlater ?]; [| unfold in_time in *; lra | exists e; eauto using move_on_valid].
  split; [| auto]. intros t Ht. destruct (Rle_dec (Q2R t1) t); [apply Hlater; lra |].
  destruct (Req_dec t (Q2R t0)) as [-> | ?]; [| apply (fine_in_step t0 t1 e st states); auto; lra].
  split; [split; [| exact Hsample] | exact Hnow].
  intros _. apply (sweep_models _ _ _ _ _ _ _ Hrun Ht0 He Hst Hsweep). lra.
Qed.
End Flight.

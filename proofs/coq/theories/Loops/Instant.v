(** What happens at one instant: at a sample the network answers, and the digital part of the loop follows. *)

From Rigor Require Export Store Schedule.

(** A loop, with what is worked out only once. *)
Record setting := Setting { problem : loop; network : list (list prepared); symbols : nat; degree : nat }.

Section Instant.
Variable c : setting.
Let p := problem c.

Definition answer (st : store) : option store :=
  do fs <- traverse (eval_form (scope_of st)) (network_inputs p);
  do (count, gs) <- eval_network (network c) fs;
  Some (tidy_store (symbols c)
          (combine (map Now (outputs p)) gs ++ map (fun fact => (fst fact, skips count (snd fact))) st)).

Fixpoint set_sampled (qs : list equation) (st : store) : option store :=
  match qs with
  | [] => Some st
  | q :: qs =>
      do f <- eval_form (scope_of st) (right_side q);
      set_sampled qs (tidy_store (symbols c) ((Now (left_side q), f) :: st))
  end.

Definition set_updates (t : Q) (st : store) : option store :=
  if earlier t (horizon p) then
    do fs <- traverse (fun q => eval_form (scope_of st) (right_side q)) (update p);
    match next_sample p t with
    | Some s => Some (combine (map (fun q => Due s (left_side q)) (update p)) fs ++ st)
    | None => Some st
    end
  else Some st.

Definition arrive (t : Q) (st : store) : option store :=
  let st := tidy_store (symbols c) ((Now time, flat (of_Q t)) :: st) in
  if samples_at p t then do st <- answer st; do st <- set_sampled (sampled p) st; set_updates t st else Some st.

(** The part of [loop_defined] that speaks of samples. *)
Definition sample_defined (t : R) (v : valuation) : Prop :=
  is_sample p t ->
  Forall (defined v) (network_inputs p) /\ network_defined (layers p) (map (value v) (network_inputs p)) /\
  Forall (fun q => defined v (right_side q)) (sampled p) /\
  (t < Q2R (horizon p) -> Forall (fun q => defined v (right_side q)) (update p)).

Variables (run : R -> valuation) (t : Q).
Hypothesis (Hrun : is_run p run) (Hnetwork : network c = prepare (layers p)) (Ht : in_time p (Q2R t)).
Notation known := (known run (Q2R t)).
Notation now := (run (Q2R t)).

Lemma answer_known st st' : is_sample p (Q2R t) -> known st -> answer st = Some st' ->
  Forall (defined now) (network_inputs p) /\ network_defined (layers p) (map (value now) (network_inputs p)) /\
  known st'.
Proof.
  intros Hsample (e & He & Hst) H. unfold answer in H. rewrite Hnetwork in H. returned H.
  apply (traverse_defined _ _ _ _ (fun x => x) _ _ He Hst) in E as [? Hfs].
  destruct (eval_network_holds _ _ _ _ _ _ He Hfs E0) as (? & e' & [? Hskips] & Hgs).
  split; [easy |]. split; [easy |]. apply tidy_store_known. exists e'. split; [easy |]. apply valid_app.
  - rewrite <- (network_answers _ _ Hrun) in Hgs by easy. now apply valid_combine.
  - intros k f ([k' f'] & [= <- <-] & ?)%in_map_iff. auto.
Qed.

Lemma set_sampled_known qs : is_sample p (Q2R t) -> incl qs (sampled p) -> forall st st', known st ->
  set_sampled qs st = Some st' -> Forall (fun q => defined now (right_side q)) qs /\ known st'.
Proof.
  intros Hsample. induction qs as [| q qs IH]; simpl; [now intros _ st st' ? [= <-] |].
  intros [Hq Hqs]%incl_cons_inv st st' (e & He & Hst) H. succeeded H.
  apply (eval_form_holds _ _ _ _ _ He (scope_of_encloses _ _ _ _ Hst)) in E as [? Hf].
  rewrite <- (sampled_are_set _ _ Hrun) in Hf by easy.
  apply IH in H as [? ?]; auto. apply tidy_store_known. exists e. auto using valid_cons.
Qed.

Lemma set_updates_known st st' : is_sample p (Q2R t) -> known st -> set_updates t st = Some st' ->
  (Q2R t < Q2R (horizon p) -> Forall (fun q => defined now (right_side q)) (update p)) /\ known st'.
Proof.
  intros Hsample Hknown H. unfold set_updates in H. compare_times; [| now injection H as <-].
  generalize Hknown. intros (e & He & Hst). destruct traverse as [fs |] eqn:E; [| easy].
  apply (traverse_defined _ _ _ _ _ _ _ He Hst) in E as [? Hfs]. split; [easy |].
  destruct (next_sample p t) as [s |] eqn:Es; injection H as <-; [| easy].
  apply next_sample_some in Es as (? & ? & ?); [| easy].
  exists e. split; [easy |]. apply valid_app, Hst. apply valid_combine.
  erewrite map_ext_in; [exact Hfs |]. intros q Hq. now apply (updates_apply _ _ Hrun).
Qed.

Theorem arrive_known st st' : known st -> arrive t st = Some st' -> sample_defined (Q2R t) now /\ known st'.
Proof.
  intros (e & He & Hst) H. unfold arrive in H. set (start := tidy_store _ _) in H.
  assert (Hstart : known start).
  { apply tidy_store_known. exists e. split; [easy |]. apply valid_cons, Hst.
    simpl. rewrite (time_passes _ _ Hrun) by easy. enclose. }
  clearbody start. cbv zeta in H. destruct (samples_at_spec p t Ht) as [Hsample | ?]; [| now injection H as <-].
  succeeded H. apply answer_known in E as (? & ? & ?); try easy.
  apply set_sampled_known in E0 as [? ?]; auto using incl_refl.
  apply set_updates_known in H as [? ?]; easy.
Qed.
End Instant.

(** From one instant to the next, with no sample between them. *)

From Rigor Require Export Instant Step.
From Rigor Require Import Picard.

Definition among (names : list name) (n : name) : bool := existsb (String.eqb n) names.

Lemma among_true names n : among names n = true -> In n names.
Proof. now intros (m & ? & ->%String.eqb_eq)%existsb_exists. Qed.

Section Advance.
Variables (c : setting) (t0 t1 : Q) (st : store).
Let p := problem c.

Definition is_parameter : name -> bool := among (map ranged (parameters p)).
Definition is_held : name -> bool := among (held p).

Definition background : table :=
  (time, [flat (of_Q t0); flat (of_Q (t1 - t0))])
  :: map (fun fact => (fst fact, [snd fact]))
         (filter (fun fact => is_parameter (fst fact) || is_held (fst fact)) (present st))
  ++ map (fun side => (fst side, const (snd side))) (box_of (inputs p)).

(** Models of the states throughout the step. *)
Definition sweep : option table :=
  require earlier t0 t1 && no_later t1 (horizon p) && no_sample_between p t0 t1;
  let length := of_Q (t1 - t0) in
  let around := background in
  do g <- propose (degree c) (dynamics p) length (form_of st) around;
  require validates (degree c) (dynamics p) length (form_of st) around g;
  Some (tube (dynamics p) length (form_of st) g).

Definition carry (samples_next : bool) (fact : key * form) : store :=
  match fst fact with
  | Now n => if is_parameter n || is_held n && negb samples_next then [fact] else []
  | Due s n => if Qeq_bool s t1 then [(Now n, snd fact)] else [fact]
  end.

Definition move_on (states : table) : store :=
  map (fun entry => (Now (fst entry), collapse ione (snd entry))) states
  ++ flat_map (carry (samples_at p t1)) st ++ store_of (box_of (inputs p)).

Variables (run : R -> valuation) (e : noise) (states : table).
Hypothesis (Hrun : is_run p run) (Ht0 : in_time p (Q2R t0)) (He : is_noise e) (Hst : valid run (Q2R t0) e st).
Hypothesis Hsweep : sweep = Some states.
Let tau s := (s - Q2R t0) / (Q2R t1 - Q2R t0).

Lemma swept_times : Q2R t0 < Q2R t1 <= Q2R (horizon p) /\ forall s, is_sample p s -> ~ Q2R t0 < s < Q2R t1.
Proof.
  unfold sweep in Hsweep. destruct (_ && _) eqn:E in Hsweep; [| easy]. compare_times.
  split; [lra | intros s; now apply no_sample_between_true].
Qed.

Lemma swept_in_time s : Q2R t0 <= s <= Q2R t1 -> in_time p s.
Proof. destruct swept_times as [? _]. unfold in_time in *. lra. Qed.

Lemma stays n s : Q2R t0 <= s <= Q2R t1 ->
  is_parameter n = true \/ is_held n = true /\ (s < Q2R t1 \/ ~ is_sample p (Q2R t1)) -> run s n = run (Q2R t0) n.
Proof.
  intros Hs [(r & <- & ?)%among_true%in_map_iff | [?%among_true Hend]]; pose proof (swept_in_time s Hs).
  - now rewrite (parameters_stay _ _ Hrun r s), (parameters_stay _ _ Hrun r (Q2R t0)).
  - apply (held_stay _ _ Hrun); try easy. intros u Hu ?. apply (proj2 swept_times u Hu).
    destruct (Req_dec u (Q2R t1)) as [-> | ?]; [destruct Hend; [lra | easy] | lra].
Qed.

Lemma inputs_in_box s : Q2R t0 <= s <= Q2R t1 -> in_box (run s) (box_of (inputs p)).
Proof. intros. apply box_of_in. intros. apply (inputs_in_range _ _ Hrun); auto using swept_in_time. Qed.

Lemma length_in : Q2R t1 - Q2R t0 ∈ of_Q (t1 - t0).
Proof. rewrite <- Q2R_minus. apply of_Q_in. Qed.

Lemma background_models s : Q2R t0 <= s < Q2R t1 -> all_model e (tau s) background (run s).
Proof.
  intros Hs n q [[= <- <-] | H].
  { rewrite (time_passes _ _ Hrun) by (apply swept_in_time; lra). pose proof length_in.
    as_number (Q2R t0 + tau s * (Q2R t1 - Q2R t0)). unfold tau. field. lra. }
  revert n q H. apply all_model_app; apply all_model_map.
  - intros [n f] [?%present_in ?%orb_prop]%filter_In. apply single_models. simpl in *.
    rewrite stays; [now apply (Hst (Now n)) | lra | tauto].
  - intros [n i] Hi. apply const_models. revert Hi. apply inputs_in_box. lra.
Qed.

Theorem sweep_models s :
  (Q2R t0 <= s <= Q2R t1 -> all_model e (tau s) states (run s)) /\
  (Q2R t0 <= s < Q2R t1 -> Forall (fun q => defined (run s) (right_side q)) (dynamics p)).
Proof.
  destruct swept_times as [[Hrises _] _]. pose proof Hsweep as H. unfold sweep in H. cbv zeta in H.
  succeeded H. injection H as H. rewrite <- H, Forall_forall.
  split; intros; [eapply tube_models | eapply defined_in_step];
    eauto using length_in, form_of_holds, background_models;
    intros; apply (dynamics_apply _ _ Hrun); try apply swept_in_time; auto; lra.
Qed.

Theorem move_on_valid : valid run (Q2R t1) e (move_on states).
Proof.
  destruct swept_times as [[Hrises _] _]. assert (Hend : Q2R t0 <= Q2R t1 <= Q2R t1) by lra.
  repeat apply valid_app.
  - intros k f ([n q] & [= <- <-] & Hq)%in_map_iff. apply (sweep_models (Q2R t1)) in Hq; [| easy].
    revert Hq. apply collapse_holds, (in_eq _ _ _ ione_in). unfold tau. field. lra.
  - intros k f ([[n | s n] g] & Hg%Hst & H)%in_flat_map; unfold carry in H; simpl in H.
    + destruct (_ || _) eqn:E in H; [| easy]. destruct H as [[= <- <-] | []]. simpl. rewrite stays; try easy.
      apply orb_prop in E as [? | [? E]%andb_prop]; [now left |].
      destruct (samples_at_spec p t1 (swept_in_time _ Hend)); [easy | tauto].
    + destruct (same_time_spec s t1) as [<- | ?]; now destruct H as [[= <- <-] | []].
  - now apply store_of_valid, inputs_in_box.
Qed.
End Advance.

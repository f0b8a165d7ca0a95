(** Questions about times, decided on rationals. *)

From Rigor Require Export Intervals.

Definition no_later (a b : Q) : bool := Qle_bool a b.
Definition earlier (a b : Q) : bool := negb (Qle_bool b a).

Lemma no_later_spec a b : reflect (Q2R a <= Q2R b) (no_later a b).
Proof. apply iff_reflect. unfold no_later. rewrite Qle_bool_iff. split; [apply Rle_Qle | apply Qle_Rle]. Qed.

Lemma earlier_spec a b : reflect (Q2R a < Q2R b) (earlier a b).
Proof. unfold earlier. fold (no_later b a). destruct (no_later_spec b a); constructor; lra. Qed.

Lemma same_time_spec a b : reflect (Q2R a = Q2R b) (Qeq_bool a b).
Proof. apply iff_reflect. rewrite Qeq_bool_iff. split; [apply eqR_Qeq | apply Qeq_eqR]. Qed.

(** Splits on every comparison of times in sight. *)
Ltac compare_times :=
  repeat match goal with
  | H : context [no_later ?a ?b] |- _ => destruct (no_later_spec a b)
  | H : context [earlier ?a ?b] |- _ => destruct (earlier_spec a b)
  | |- context [no_later ?a ?b] => destruct (no_later_spec a b)
  | |- context [earlier ?a ?b] => destruct (earlier_spec a b)
  end; try discriminate.

Definition samples_at (p : loop) (t : Q) : bool := existsb (Qeq_bool t) (samples p).
Definition no_sample_between (p : loop) (a b : Q) : bool := forallb (fun s => no_later s a || no_later b s) (samples p).

Lemma samples_at_spec p t : in_time p (Q2R t) -> reflect (is_sample p (Q2R t)) (samples_at p t).
Proof.
  intros Ht. apply iff_reflect. unfold samples_at, is_sample. rewrite existsb_exists, in_map_iff. split.
  - intros (_ & s & ? & ?). exists s. destruct (same_time_spec t s); [easy | congruence].
  - intros (s & ? & ?). destruct (same_time_spec t s); [eauto | easy].
Qed.

Lemma no_sample_between_true p a b s : no_sample_between p a b = true -> is_sample p s -> ~ Q2R a < s < Q2R b.
Proof.
  intros H (_ & (q & <- & Hq)%in_map_iff). apply (proj1 (forallb_forall _ _) H) in Hq. compare_times; lra.
Qed.

Definition next_sample (p : loop) (t : Q) : option Q :=
  do s <- find (earlier t) (samples p); require no_later s (horizon p) && no_sample_between p t s; Some s.

Lemma next_sample_some p t s : in_time p (Q2R t) -> next_sample p t = Some s ->
  is_sample p (Q2R s) /\ Q2R t < Q2R s /\ forall u, is_sample p u -> ~ Q2R t < u < Q2R s.
Proof.
  intros [Hstart _] H. unfold next_sample in H. returned H. apply find_some in E as [? ?]. compare_times.
  repeat split; try lra; eauto using in_map, no_sample_between_true.
Qed.

(** Whether a requirement counts at the time [t], and whether it may count strictly between [a] and [b]. *)
Definition counts_at (r : requirement) (t : Q) : bool :=
  existsb (fun w => no_later (fst w) t && no_later t (snd w)) (times r).
Definition counts_between (r : requirement) (a b : Q) : bool :=
  existsb (fun w => earlier (fst w) b && earlier a (snd w)) (times r).

Lemma counts_at_spec p r t : in_time p (Q2R t) -> counts_at r t = true <-> counts p r (Q2R t).
Proof.
  intros Ht. unfold counts_at, counts. rewrite existsb_exists. split.
  - intros ([a b] & ? & H'). simpl in H'. compare_times. eauto 6.
  - intros (_ & a & b & ? & ?). exists (a, b). split; [easy |]. simpl. compare_times; try easy; lra.
Qed.

Lemma counts_between_true p r a b t : counts p r t -> Q2R a < t < Q2R b -> counts_between r a b = true.
Proof.
  intros (_ & u & w & ? & ?) ?. apply existsb_exists. exists (u, w). split; [easy |]. simpl.
  compare_times; try easy; lra.
Qed.

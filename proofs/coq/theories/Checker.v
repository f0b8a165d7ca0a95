(** The checker, and the theorem that whatever it accepts is safe. *)

From Coq Require PrimFloat.
From Rigor Require Export Flight.
From Rigor Require Import Guesses.

(** Hints. A [Leaf] has the times at which its steps end. No theorem depends on what they say. *)
Inductive tree := Leaf (stops : list Q) | Split (side : name) (lower upper : tree).
Record hints := Hints { cells : tree; sides : list name; most_symbols : nat; time_degree : nat; most_flights : N }.

Fixpoint halve (n : name) (b : box) : box * box :=
  match b with
  | [] => ([], [])
  | (m, i) :: b =>
      if String.eqb m n then ((m, fst (halves i)) :: b, (m, snd (halves i)) :: b)
      else ((m, i) :: fst (halve n b), (m, i) :: snd (halve n b))
  end.

Lemma in_box_cons v n i b : in_box v ((n, i) :: b) <-> v n ∈ i /\ in_box v b.
Proof.
  split.
  - intros H. split; [| intros ? ? ?]; apply H; simpl; auto.
  - intros [? Hb] m j [[= <- <-] | ?]; auto.
Qed.

Lemma halve_covers v n b : in_box v b -> in_box v (fst (halve n b)) \/ in_box v (snd (halve n b)).
Proof.
  induction b as [| [m i] b IH]; [now left |]. intros [Hi Hb]%in_box_cons. cbn [halve].
  pose proof (halves_in _ _ Hi). destruct (String.eqb m n); cbn [fst snd]; rewrite !in_box_cons; tauto.
Qed.

(** The outcome, and how many more flights may be tried. *)
Definition progress : Type := outcome * N.

Definition on_both (first second : N -> progress) (budget : N) : progress :=
  match first budget with (Proved, budget) => second budget | stopped => stopped end.

Lemma on_both_proved first second budget : fst (on_both first second budget) = Proved ->
  fst (first budget) = Proved /\ exists rest, fst (second rest) = Proved.
Proof. unfold on_both. destruct (first budget) as [[] rest]; [eauto | easy]. Qed.

Fixpoint twice_as_many (t : Q) (stops : list Q) : list Q :=
  match stops with [] => [] | s :: stops => Qred ((t + s) / 2) :: s :: twice_as_many s stops end.

Definition initial_box (p : loop) : box := box_of (states p ++ parameters p ++ inputs p).

Section Search.
Variables (c : setting) (rs : list requirement) (splittable : list name) (whole : box).

Definition eventualities : list requirement := filter (fun r => if kind r then false else true) rs.

Definition finer (extra : nat) : setting := Setting (problem c) (network c) (symbols c) (degree c + Nat.min extra 6).

Definition fly_cell (extra : nat) (stops : list Q) (b : box) : outcome :=
  fly (finer extra) rs (16 * length stops + 64) 0 stops (store_of b) eventualities.

Definition middle_of (b : box) : box :=
  map (fun side => if among splittable (fst side) then (fst side, point (middle (snd side))) else side) b.

(** The side that has been halved least often. *)
Definition longest_side (b : box) : option name :=
  let share n := match lookup b n, lookup whole n with
                 | Some i, Some j => PrimFloat.div (width i) (width j)
                 | _, _ => PrimFloat.zero
                 end in
  fold_left (fun best n => match best with
                           | Some m => if PrimFloat.ltb (share m) (share n) then Some n else best
                           | None => Some n
                           end) splittable None.

Definition most_retries : nat := match dynamics (problem c) with [] => 0 | _ => 2 end.

(** A cell that fails is halved. After each round through the sides the degree in time rises, and the
    cell's middle is tried. If even that fails, halving the cell is no cure, so the steps are halved and the
    degree rises further. *)
Fixpoint refine (fuel splits retries : nat) (stops : list Q) (b : box) (budget : N) : progress :=
  let round := (splits / length splittable + 2 * (most_retries - retries))%nat in
  match fly_cell round stops b, fuel with
  | Proved, _ => (Proved, N.pred budget)
  | stopped, O => (stopped, budget)
  | stopped, S fuel =>
      let budget := N.pred budget in
      if (budget =? 0)%N then (stopped, budget) else
      let at_middle := if (splits mod length splittable =? 0)%nat then fly_cell round stops (middle_of b) else Proved in
      match longest_side b, at_middle, retries with
      | Some n, Proved, _ =>
          let half := refine fuel (S splits) retries stops in
          on_both (half (fst (halve n b))) (half (snd (halve n b))) budget
      | _, _, S retries => refine fuel splits retries (twice_as_many 0 stops) b budget
      | _, _, O => (stopped, budget)
      end
  end.

Fixpoint follow (t : tree) (b : box) (budget : N) : progress :=
  match t with
  | Leaf stops => refine 120 0 most_retries stops b budget
  | Split n t u => on_both (follow t (fst (halve n b))) (follow u (snd (halve n b))) budget
  end.

Definition flown (v : valuation) : Prop := exists extra stops b, in_box v b /\ fly_cell extra stops b = Proved.

Lemma refine_flies v fuel : forall splits retries stops b budget,
  in_box v b -> fst (refine fuel splits retries stops b budget) = Proved -> flown v.
Proof.
  induction fuel as [| fuel IH]; intros splits retries stops b budget Hb; cbn [refine]; set (round := (_ + _)%nat);
    cbv zeta; destruct (fly_cell round stops b) eqn:E; try (now exists round, stops, b); try easy.
  destruct (_ =? _)%N; [easy |].
  destruct (longest_side b) as [n |]; [destruct (if (_ =? _)%nat then _ else _) |].
  2, 3: destruct retries; [easy | now apply IH].
  intros [? [? ?]]%on_both_proved. destruct (halve_covers v n b Hb); eauto.
Qed.

Lemma follow_flies v t : forall b budget, in_box v b -> fst (follow t b budget) = Proved -> flown v.
Proof.
  induction t as [stops | n t IHt u IHu]; intros b budget Hb; cbn [follow]; [now apply refine_flies |].
  intros [? [? ?]]%on_both_proved. destruct (halve_covers v n b Hb); eauto.
Qed.
End Search.

Definition check (p : loop) (rs : list requirement) (h : hints) : progress :=
  if no_later 0 (horizon p) then
    let b := initial_box p in
    follow (Setting p (prepare (layers p)) (most_symbols h) (time_degree h)) rs (sides h) b (cells h) b (most_flights h)
  else (Stopped Dynamics 0, most_flights h).

Theorem check_sound p rs h : fst (check p rs h) = Proved -> safe p rs.
Proof.
  unfold check. cbv zeta. destruct (no_later_spec 0 (horizon p)) as [Hhorizon |]; [| easy]. intros Hcheck run Hrun.
  assert (Hzero : Q2R 0 = 0) by (unfold Q2R; simpl; lra).
  assert (Hstart : in_time p 0) by (unfold in_time; lra).
  assert (Hbox : in_box (run 0) (initial_box p)).
  { apply box_of_in. intros r. rewrite app_assoc.
    intros [? | ?]%in_app_or; [now apply (starts_in_range _ _ Hrun) | now apply (inputs_in_range _ _ Hrun)]. }
  destruct (follow_flies _ _ _ _ _ _ _ _ Hbox Hcheck) as (extra & stops & b & Hb & H).
  apply fly_sound with (run := run) in H as [Hfine Hmet]; rewrite ?Hzero in *; try easy.
  2: { exists (fun _ => 0). auto using zero_is_noise, store_of_valid. }
  split; [intros; now apply Hfine |]. intros r Hr.
  assert (Hrespects : forall t, counts p r t -> respects r (run t)) by (intros t Ht; apply Hfine; auto; apply Ht).
  split; [intros; now apply Hrespects |]. destruct (kind r) eqn:Ekind; [intros; now apply Hrespects |].
  apply (proj1 (Forall_forall _ _) Hmet), filter_In. now rewrite Ekind.
Qed.

(** With the result as a constant of its own, Coq computes it once, however often it is used. *)
Corollary accepted p rs h result : result = check p rs h -> fst result = Proved -> safe p rs.
Proof. intros ->. apply check_sound. Qed.

(** Only [vm_compute] is fast enough to unfold it. *)
Global Opaque check.

(** For the program that runs Coq: the flights that were left, and what stopped the last one at which time. *)
Definition summary (result : progress) : N * option (obstacle * Z * Z) :=
  (snd result, match fst result with Proved => None | Stopped why t => Some (why, Qnum t, Zpos (Qden t)) end).

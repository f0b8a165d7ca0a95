(** Intervals of primitive floats. This is the only file that uses the Interval library's arithmetic. *)

From Coq Require Export Lra Lia Bool.
From Coq Require Import PrimFloat.
From Interval Require Import Xreal Interval Float_full Primitive_ops.
From Rigor Require Export Spec.

Module I := FloatIntervalFull PrimitiveFloat.
Open Scope R_scope.

Definition ival := I.type.
Definition inside (x : R) (i : ival) : Prop := contains (I.convert i) (Xreal x).
Local Strategy expand [inside].
Infix "∈" := inside (at level 70).

(** Unlike [&&], these do not compute what follows a failure. *)
Notation "'do' x <- a ; b" := (match a with Some x => b | None => None end)
  (at level 200, x pattern, a at level 100, b at level 200).
Notation "'require' a ; b" := (if a then b else None) (at level 200, a at level 100, b at level 200).

(** Takes apart a hypothesis that says that a computation succeeded. *)
Ltac succeeded H :=
  repeat match type of H with
  | None = Some _ => discriminate H
  | false = true => discriminate H
  | match ?a with _ => _ end = _ => let E := fresh "E" in destruct a eqn:E; try discriminate H
  end.
Ltac returned H := succeeded H; injection H as H; try subst.

Definition bits := PrimitiveFloat.PtoP 53.

Definition anything : ival := I.nai.
Definition izero : ival := I.zero.
(* Nearly all time goes into these five, which run faster with their definitions unfolded. *)
Definition ineg : ival -> ival := Eval cbv in I.neg.
Definition iabs : ival -> ival := Eval cbv in I.abs.
Definition iadd : ival -> ival -> ival := Eval cbv in I.add bits.
Definition isub : ival -> ival -> ival := Eval cbv in I.sub bits.
Definition imul : ival -> ival -> ival := Eval cbv in I.mul bits.
Definition isqr : ival -> ival := I.sqr bits.
Definition iinv : ival -> ival := I.inv bits.
Definition isqrt : ival -> ival := I.sqrt bits.
Definition iexp : ival -> ival := I.exp bits.
Definition iln : ival -> ival := I.ln bits.
Definition isin : ival -> ival := I.sin bits.
Definition icos : ival -> ival := I.cos bits.
Definition iatan : ival -> ival := I.atan bits.
Definition ifloor : ival -> ival := I.nearbyint Basic.rnd_DN.
Definition ipi : ival := I.pi bits.
Definition hull : ival -> ival -> ival := I.join.
Definition halves : ival -> ival * ival := I.bisect.
Definition of_Z : Z -> ival := I.fromZ bits.
Definition of_Q (q : Q) : ival :=
  match Qden q with xH => of_Z (Qnum q) | d => I.div bits (of_Z (Qnum q)) (of_Z (Zpos d)) end.
Definition imax (a b : ival) : ival := I.meet (hull a b) (I.meet (I.upper_extent a) (I.upper_extent b)).
Definition imin (a b : ival) : ival := I.meet (hull a b) (I.meet (I.lower_extent a) (I.lower_extent b)).
Definition nonneg (i : ival) : bool := match I.sign_large i with Xeq | Xgt => true | _ => false end.
Definition positive (i : ival) : bool := match I.sign_strict i with Xgt => true | _ => false end.
Definition nonzero (i : ival) : bool := positive i || positive (ineg i).

(** Any float names a real number, so a float that is a mere guess can enter a proof. *)
Definition point : float -> ival := I.singleton.
Definition real (f : float) : R := proj_val (I.convert_bound f).

Lemma in_eq x y i : x ∈ i -> x = y -> y ∈ i.
Proof. now intros H <-. Qed.

Lemma in_nan i x : contains i Xnan -> contains i x.
Proof. now destruct i. Qed.

Lemma point_in f : real f ∈ point f.
Proof. apply I.singleton_correct. Qed.
Lemma anything_in x : x ∈ anything.
Proof. exact Logic.I. Qed.
Lemma izero_in : 0 ∈ izero.
Proof. unfold inside, izero. rewrite I.zero_correct. simpl. lra. Qed.
Lemma ipi_in : PI ∈ ipi.
Proof. apply I.pi_correct. Qed.
Lemma of_Z_in z : IZR z ∈ of_Z z.
Proof. apply I.fromZ_correct. Qed.

Section Operations.
Variables (x y : R) (a b : ival).
Hypothesis Hx : x ∈ a.

Lemma ineg_in : - x ∈ ineg a. Proof. change ineg with I.neg. exact (I.neg_correct _ _ Hx). Qed.
Lemma iabs_in : Rabs x ∈ iabs a. Proof. change iabs with I.abs. exact (I.abs_correct _ _ Hx). Qed.
Lemma isqr_in : x * x ∈ isqr a. Proof. exact (I.sqr_correct _ _ _ Hx). Qed.
Lemma isqrt_in : R_sqrt.sqrt x ∈ isqrt a. Proof. exact (I.sqrt_correct _ _ _ Hx). Qed.
Lemma iexp_in : exp x ∈ iexp a. Proof. exact (I.exp_correct _ _ _ Hx). Qed.
Lemma isin_in : sin x ∈ isin a. Proof. exact (I.sin_correct _ _ _ Hx). Qed.
Lemma icos_in : cos x ∈ icos a. Proof. exact (I.cos_correct _ _ _ Hx). Qed.
Lemma iatan_in : atan x ∈ iatan a. Proof. exact (I.atan_correct _ _ _ Hx). Qed.
Lemma ifloor_in : IZR (Int_part x) ∈ ifloor a. Proof. exact (I.nearbyint_correct Basic.rnd_DN _ _ Hx). Qed.

Lemma iinv_in : / x ∈ iinv a.
Proof.
  generalize (I.inv_correct bits _ _ Hx). unfold Xbind, Xinv'.
  destruct (Xreal.is_zero x); [apply in_nan | easy].
Qed.

Lemma iln_in : ln x ∈ iln a.
Proof.
  generalize (I.ln_correct bits _ _ Hx). unfold Xbind, Xln'.
  destruct (is_positive x); [easy | apply in_nan].
Qed.

Lemma nonneg_true : nonneg a = true -> 0 <= x.
Proof.
  unfold nonneg. generalize (I.sign_large_correct a). destruct (I.sign_large a); try easy; intros H _.
  - injection (H _ Hx). lra.
  - apply (H _ Hx).
Qed.

Lemma positive_true : positive a = true -> 0 < x.
Proof.
  unfold positive. generalize (I.sign_strict_correct a). destruct (I.sign_strict a); try easy.
  intros H _. apply (H _ Hx).
Qed.

Lemma halves_in : x ∈ fst (halves a) \/ x ∈ snd (halves a).
Proof. exact (I.bisect_correct _ _ Hx). Qed.

Hypothesis Hy : y ∈ b.

Lemma iadd_in : x + y ∈ iadd a b. Proof. change iadd with (I.add bits). exact (I.add_correct _ _ _ _ _ Hx Hy). Qed.
Lemma isub_in : x - y ∈ isub a b. Proof. change isub with (I.sub bits). exact (I.sub_correct _ _ _ _ _ Hx Hy). Qed.
Lemma imul_in : x * y ∈ imul a b. Proof. change imul with (I.mul bits). exact (I.mul_correct _ _ _ _ _ Hx Hy). Qed.

Lemma hull_in z : x <= z <= y \/ y <= z <= x -> z ∈ hull a b.
Proof.
  assert (x ∈ hull a b) by (apply I.join_correct; now left).
  assert (y ∈ hull a b) by (apply I.join_correct; now right).
  intros [Hz | Hz]; [apply (contains_connected _ x y) | apply (contains_connected _ y x)]; assumption.
Qed.

Lemma imax_in : Rmax x y ∈ imax a b.
Proof.
  repeat apply I.meet_correct.
  - apply hull_in. unfold Rmax. destruct Rle_dec; lra.
  - apply (I.upper_extent_correct _ _ _ Hx), Rmax_l.
  - apply (I.upper_extent_correct _ _ _ Hy), Rmax_r.
Qed.

Lemma imin_in : Rmin x y ∈ imin a b.
Proof.
  repeat apply I.meet_correct.
  - apply hull_in. unfold Rmin. destruct Rle_dec; lra.
  - apply (I.lower_extent_correct _ _ _ Hx), Rmin_l.
  - apply (I.lower_extent_correct _ _ _ Hy), Rmin_r.
Qed.
End Operations.

Lemma of_Q_in q : Q2R q ∈ of_Q q.
Proof.
  assert (H : Q2R q ∈ I.div bits (of_Z (Qnum q)) (of_Z (Zpos (Qden q)))).
  { set (n := Qnum q). set (d := Zpos (Qden q)).
    generalize (I.div_correct bits (of_Z n) (of_Z d) (Xreal (IZR n)) (Xreal (IZR d)) (of_Z_in n) (of_Z_in d)).
    unfold Xbind2, Xdiv'. destruct Xreal.is_zero; [apply in_nan | easy]. }
  unfold of_Q, Q2R in *. destruct (Qden q); try exact H.
  apply (in_eq _ _ _ (of_Z_in _)). field.
Qed.

Lemma nonzero_true x a : x ∈ a -> nonzero a = true -> x <> 0.
Proof.
  intros Hx [H | H]%orb_prop.
  - generalize (positive_true _ _ Hx H). lra.
  - generalize (positive_true _ _ (ineg_in _ _ Hx) H). lra.
Qed.

Definition ione : ival := of_Z 1.
Definition plus_minus (r : ival) : ival := hull (ineg r) r.
Definition zero_to_one : ival := hull izero ione.

Lemma ione_in : 1 ∈ ione.
Proof. apply of_Z_in. Qed.

Lemma plus_minus_in x r i : r ∈ i -> Rabs x <= r -> x ∈ plus_minus i.
Proof. intros Hr Hx. apply (hull_in _ _ _ _ (ineg_in _ _ Hr) Hr). left. split_Rabs; lra. Qed.

Lemma zero_to_one_in x : 0 <= x <= 1 -> x ∈ zero_to_one.
Proof. intros. apply (hull_in _ _ _ _ izero_in ione_in). now left. Qed.

(** Whether no member of [i] is larger in size than [r]. *)
Definition within (i : ival) (r : float) : bool := nonneg (isub (point r) (iabs i)).

Lemma within_true x i r : x ∈ i -> within i r = true -> Rabs x <= real r.
Proof. intros Hx H. generalize (nonneg_true _ _ (isub_in _ _ _ _ (point_in r) (iabs_in _ _ Hx)) H). lra. Qed.

Lemma fraction_of x r : Rabs x <= r -> exists s, Rabs s <= 1 /\ x = r * s.
Proof.
  intros H. destruct (Req_dec r 0).
  - exists 0. split_Rabs; lra.
  - exists (x / r). assert (x = r * (x / r)) by now field. split; [| easy]. split_Rabs; nra.
Qed.

(** Floats that describe an interval roughly, for guesses. *)
Definition lower : ival -> float := Eval cbv in I.lower.
Definition upper : ival -> float := Eval cbv in I.upper.
Definition middle (i : ival) : float := ((lower i + upper i) / 2)%float.

Global Opaque inside anything izero ineg iabs iadd isub imul isqr iinv isqrt iexp iln isin icos iatan ifloor ipi
  hull halves of_Z of_Q imax imin nonneg positive nonzero point real ione plus_minus zero_to_one within
  lower upper middle.

Create HintDb enclose discriminated.
#[export] Hint Constants Opaque : enclose.
#[export] Hint Resolve anything_in point_in izero_in ione_in ipi_in of_Z_in of_Q_in ineg_in iabs_in isqr_in
  isqrt_in iexp_in isin_in icos_in iatan_in ifloor_in iinv_in iln_in iadd_in isub_in imul_in imax_in imin_in
  zero_to_one_in : enclose.
Ltac enclose := solve [auto 12 with enclose nocore].

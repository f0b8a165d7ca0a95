(** A smooth function of a model, by Taylor's theorem. *)

From Coquelicot Require Import Hierarchy Derive AutoDerive.
From Interval Require Taylor.
From Rigor Require Export Models.
From Rigor Require Import Guesses.

(** A polynomial in the argument z, the function's value y and its slope y'. Each of our functions has
    such a polynomial as its second derivative, and so as all further ones. *)
Inductive jet := Arg | Val | Slope | Whole (k : Z) | Plus (a b : jet) | Times (a b : jet).

Fixpoint jet_value (z y y' : R) (j : jet) : R :=
  match j with
  | Arg => z
  | Val => y
  | Slope => y'
  | Whole k => IZR k
  | Plus a b => jet_value z y y' a + jet_value z y y' b
  | Times a b => jet_value z y y' a * jet_value z y y' b
  end.

Fixpoint jet_range (z y y' : ival) (j : jet) : ival :=
  match j with
  | Arg => z
  | Val => y
  | Slope => y'
  | Whole k => of_Z k
  | Plus a b => iadd (jet_range z y y' a) (jet_range z y y' b)
  | Times a b => imul (jet_range z y y' a) (jet_range z y y' b)
  end.

Fixpoint derivative (second j : jet) : jet :=
  match j with
  | Arg => Whole 1
  | Val => Slope
  | Slope => second
  | Whole _ => Whole 0
  | Plus a b => Plus (derivative second a) (derivative second b)
  | Times (Whole k) b => Times (Whole k) (derivative second b)
  | Times a b => Plus (Times (derivative second a) b) (Times a (derivative second b))
  end.

Lemma jet_range_in z y y' i j k t : z ∈ i -> y ∈ j -> y' ∈ k -> jet_value z y y' t ∈ jet_range i j k t.
Proof. intros. induction t; simpl; enclose. Qed.

Lemma derivative_correct (f f' : R -> R) second z :
  is_derive f z (f' z) -> is_derive f' z (jet_value z (f z) (f' z) second) ->
  forall j, derivable_pt_lim (fun z => jet_value z (f z) (f' z) j) z (jet_value z (f z) (f' z) (derivative second j)).
Proof.
  intros Hf%is_derive_Reals Hf'%is_derive_Reals. induction j as [| | | k | a IHa b IHb | a IHa b IHb]; try assumption.
  - apply derivable_pt_lim_id.
  - apply derivable_pt_lim_const.
  - exact (derivable_pt_lim_plus _ _ _ _ _ IHa IHb).
  - pose proof (derivable_pt_lim_mult _ _ _ _ _ IHa IHb) as H. destruct a; try exact H.
    exact (derivable_pt_lim_scal _ _ _ _ IHb).
Qed.

(** [value_and_slope] fails unless the function is smooth on the whole interval. *)
Record curve := Curve { second : jet; value_and_slope : ival -> option (ival * ival) }.

Definition describes (c : curve) (f : R -> R) (domain : R -> Prop) : Prop :=
  exists f' : R -> R, forall i y y' z, value_and_slope c i = Some (y, y') -> z ∈ i ->
    domain z /\ f z ∈ y /\ f' z ∈ y' /\
    is_derive f z (f' z) /\ is_derive f' z (jet_value z (f z) (f' z) (second c)).

Definition over (k : nat) : ival := iinv (of_Z (Z.of_nat k)).

Lemma over_in k : / INR k ∈ over k.
Proof. rewrite INR_IZR_INZ. unfold over. enclose. Qed.

(** The terms from the [k]th on in Horner's form, where [j] is the [k]th derivative and [factor] is 1/k!.
    The last term takes its derivative [anywhere] in the range. *)
Fixpoint tail (degree : nat) (second : jet) (at_centre anywhere : jet -> ival) (offset : model)
    (count k : nat) (j : jet) (factor : ival) : model :=
  match count with
  | O => const (imul (anywhere j) factor)
  | S count =>
      add (const (imul (at_centre j) factor))
          (mul degree (tail degree second at_centre anywhere offset count (S k) (derivative second j)
                            (imul (over (S k)) factor)) offset)
  end.

Definition compose (degree : nat) (c : curve) (p : model) : option model :=
  let z := range_of p in
  let m := point (middle z) in
  let z := hull m z in
  do (y, y') <- value_and_slope c z;
  do (ym, ym') <- value_and_slope c m;
  let offset := sub p (const m) in
  let count := if (length p <=? 1)%nat then O else pred degree in
  let rest := tail degree (second c) (jet_range m ym ym') (jet_range z y y') offset count 2 (second c) (over 2) in
  let q := add (add (const ym) (scale ym' offset)) (mul degree rest (sqr degree offset)) in
  Some (if model_is_better q y then q else const y).

Section Taylor.
Variables (D : nat -> R -> R) (m w offset : R).

Fixpoint real_tail (count k : nat) : R :=
  match count with
  | O => D k w * / INR (fact k)
  | S count => D k m * / INR (fact k) + real_tail count (S k) * offset
  end.

Let sum := sum_f_R0 (fun i => D i m / INR (fact i) * offset ^ i).

Lemma real_tail_sum count : forall k,
  sum (count + k) + D (S (count + k)) w / INR (fact (S (count + k))) * offset ^ S (count + k)
  = sum k + real_tail count (S k) * offset ^ S k.
Proof.
  induction count as [| count IH]; intros k; [reflexivity |].
  replace (S count + k)%nat with (count + S k)%nat by lia. rewrite IH.
  unfold sum, Rdiv. cbn [sum_f_R0 real_tail pow]. ring.
Qed.
End Taylor.

Lemma compose_models e tau degree c f domain p q x : is_noise e -> 0 <= tau <= 1 -> describes c f domain ->
  models e tau p x -> compose degree c p = Some q -> domain x /\ models e tau q (f x).
Proof.
  intros He Htau [f' Hc] Hx H. unfold compose in H. cbv zeta in H.
  pose proof (point_in (middle (range_of p))) as Hm. set (m := real _) in Hm. set (im := point _) in *.
  pose proof (hull_in _ _ _ _ Hm (range_of_in _ _ He Htau _ _ Hx)) as Hbetween.
  destruct (value_and_slope c (hull _ _)) as [[y y'] |] eqn:Ez; [| easy].
  destruct (value_and_slope c im) as [[ym ym'] |] eqn:Em; [| easy].
  destruct (Hc _ _ _ x Ez) as (? & ? & _); [apply Hbetween; lra |]. split; [easy |].
  destruct model_is_better in H; [| injection H as <-; enclose].
  set (count := if (length p <=? 1)%nat then _ else _) in H. clearbody count.
  apply (f_equal (fun o => match o with Some q => q | None => [] end)) in H. subst q.
  destruct (Hc _ _ _ m Em Hm) as (_ & ? & ? & _).
  set (jets k := Nat.iter k (derivative (second c)) Val).
  set (D k z := jet_value z (f z) (f' z) (jets k)).
  destruct (Taylor.Cor_Taylor_Lagrange (Rmin m x) (Rmax m x) (count + 1) D) with (x0 := m) (x := x)
    as (w & Hsum & Hw); try (unfold Rmin, Rmax; destruct Rle_dec; lra).
  { intros k z _ Hz. destruct (Hc _ _ _ z Ez) as (_ & _ & _ & ? & ?); [| now apply derivative_correct].
    apply Hbetween. revert Hz. unfold Rmin, Rmax. destruct Rle_dec; lra. }
  assert (exists w, w ∈ hull im (range_of p) /\
    f x = f m + f' m * (x - m) + real_tail D m w (x - m) count 2 * ((x - m) * (x - m))) as (v & Hv & ->).
  { destruct (Req_dec m x) as [<- | Hne].
    - exists m. split; [apply Hbetween; lra | ring].
    - exists w. split; [apply Hbetween; apply Hw in Hne; lra |].
      pose proof (real_tail_sum D m w (x - m) count 1) as Htail. rewrite <- Hsum in Htail.
      rewrite Rplus_minus in Htail. change (f x) with (D O x). rewrite Htail.
      set (rest := real_tail _ _ _ _ _ _). unfold D. simpl. field. }
  destruct (Hc _ _ _ v Ez Hv) as (_ & ? & ? & _).
  apply add_models; [enclose |]. apply mul_models; try enclose.
  change (second c) with (jets 2%nat) at 2. generalize (over_in 2). change (INR 2) with (INR (fact 2)).
  generalize (over 2). generalize 2%nat. clear Hsum.
  induction count as [| count IH]; intros k factor Hfactor; cbn [tail real_tail].
  - apply const_models, imul_in; [now apply jet_range_in | easy].
  - apply add_models; [apply const_models, imul_in; [now apply jet_range_in | easy] |].
    apply mul_models; try enclose. apply (IH (S k)).
    rewrite fact_simpl, mult_INR, Rinv_mult. apply imul_in; [apply over_in | easy].
Qed.

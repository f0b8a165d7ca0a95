(** The functions of the language, on models. *)

From Coquelicot Require Import Hierarchy Derive AutoDerive.
From Rigor Require Export Series.
From Rigor Require Import Guesses.

Definition isigmoid (z : ival) : ival := iinv (iadd ione (iexp (ineg z))).
Definition half : ival := iinv (of_Z 2).

Definition curve_of (f : function) : curve :=
  let times k j := Times (Whole k) j in
  match f with
  | Sqrt => Curve (times (-2)%Z (Times Slope (Times Slope Slope)))
      (fun z => require positive z; let y := isqrt z in Some (y, iinv (imul (of_Z 2) y)))
  | Exp => Curve Val (fun z => let y := iexp z in Some (y, y))
  | Log => Curve (times (-1)%Z (Times Slope Slope)) (fun z => require positive z; Some (iln z, iinv z))
  | Sin => Curve (times (-1)%Z Val) (fun z => Some (isin z, icos z))
  | Cos => Curve (times (-1)%Z Val) (fun z => Some (icos z, ineg (isin z)))
  | Tan => Curve (times 2%Z (Times Val Slope))
      (fun z => require nonzero (icos z); let y := imul (isin z) (iinv (icos z)) in Some (y, iadd ione (isqr y)))
  | Atan => Curve (times (-2)%Z (Times Arg (Times Slope Slope))) (fun z => Some (iatan z, iinv (iadd ione (isqr z))))
  | Tanh => Curve (times (-2)%Z (Times Val Slope))
      (fun z => let y := isub (imul (of_Z 2) (isigmoid (imul (of_Z 2) z))) ione in Some (y, isub ione (isqr y)))
  | Sigmoid => Curve (Times Slope (Plus (Whole 1) (times (-2)%Z Val)))
      (fun z => let y := isigmoid z in Some (y, isub (isqr half) (isqr (isub y half))))
  end.

Definition reciprocal : curve :=
  Curve (Times (Whole (-2)) (Times Val Slope)) (fun z => require nonzero z; let y := iinv z in Some (y, ineg (isqr y))).

Definition slope_of (f : function) (z : R) : R :=
  let y := call f z in
  match f with
  | Sqrt => / (2 * y)
  | Exp => y
  | Log => / z
  | Sin => cos z
  | Cos => - sin z
  | Tan => 1 + y * y
  | Atan => / (1 + z * z)
  | Tanh => 1 - y * y
  | Sigmoid => / 2 * / 2 - (y - / 2) * (y - / 2)
  end.

Lemma tanh_by_sigmoid z : tanh z = 2 * / (1 + exp (- (2 * z))) - 1.
Proof.
  unfold tanh, sinh, cosh. replace (2 * z) with (z + z) by ring. rewrite !exp_Ropp, exp_plus.
  pose proof (exp_pos z). field. split; nra.
Qed.

Ltac five_parts := split; [| split; [| split; [| split]]].
Ltac side_conditions := repeat split; try assumption; try nra.
Ltac differentiate := auto_derive; [side_conditions | simpl; try (field; side_conditions)].

Lemma curve_of_describes f : describes (curve_of f) (call f) (in_domain f).
Proof.
  exists (slope_of f). intros i y y' z H Hz.
  pose proof (exp_pos z). pose proof (exp_pos (- z)).
  destruct f; cbn in H; succeeded H; injection H as <- <-; unfold slope_of, call, in_domain, isigmoid, half, tan, Rdiv.
  1, 3: apply (positive_true _ _ Hz) in E; pose proof (sqrt_lt_R0 _ E).
  6: apply (nonzero_true _ _ (icos_in _ _ Hz)) in E.
  all: five_parts; [try easy; lra | rewrite ?tanh_by_sigmoid; enclose | rewrite ?tanh_by_sigmoid; enclose | |].
  all: unfold tanh, sinh, cosh; differentiate.
Qed.

Lemma reciprocal_describes : describes reciprocal Rinv (fun z => z <> 0).
Proof.
  exists (fun z => - (/ z * / z)). intros i y y' z H Hz. cbn in H. succeeded H. injection H as <- <-.
  apply (nonzero_true _ _ Hz) in E. five_parts; [easy | enclose | enclose | differentiate | differentiate].
Qed.

(** The square root is defined at 0 too, where it is not smooth. *)
Definition apply_function (degree : nat) (f : function) (p : model) : option model :=
  match compose degree (curve_of f) p, f with
  | Some q, _ => Some q
  | None, Sqrt => require nonneg (range_of p); Some (const (isqrt (range_of p)))
  | None, _ => None
  end.

(** max(z, 0) - a z is the larger of -a z and (1 - a) z, which is not negative if 0 <= a <= 1. *)
Definition relu (p : model) : model :=
  let z := range_of p in
  if nonneg z then p
  else if nonneg (ineg z) then []
  else
    let a := point (chord_slope z) in
    if nonneg a && nonneg (isub ione a)
    then add (scale a p) (const (imax izero (imax (imul (ineg a) z) (imul (isub ione a) z))))
    else const (imax z izero).

(** Across a jump, only that the floor lies less than 1 below its argument. *)
Definition floor (p : model) : model :=
  let k := ifloor (range_of p) in if is_one_value k then const k else sub p (const zero_to_one).

Section AtOneTime.
Variables (e : noise) (tau : R).
Hypothesis (He : is_noise e) (Htau : 0 <= tau <= 1).

Lemma apply_function_models degree f p q x : models e tau p x -> apply_function degree f p = Some q ->
  in_domain f x /\ models e tau q (call f x).
Proof.
  intros Hx H. unfold apply_function in H. returned H.
  - eapply compose_models; eauto using curve_of_describes.
  - apply range_of_in in Hx; try easy. split; simpl call; [now apply (nonneg_true _ _ Hx) | enclose].
Qed.

Lemma relu_models p x : models e tau p x -> models e tau (relu p) (Rmax x 0).
Proof.
  intros Hx. pose proof (range_of_in _ _ He Htau _ _ Hx) as Hz. unfold relu.
  destruct (nonneg (range_of p)) eqn:E.
  { apply (nonneg_true _ _ Hz) in E. now rewrite Rmax_left. }
  destruct (nonneg (ineg _)) eqn:E'.
  { apply (nonneg_true (- x)) in E'; [| enclose]. apply Rmax_right. lra. }
  pose proof (point_in (chord_slope (range_of p))) as Ha. set (a := real _) in Ha.
  destruct (_ && _) eqn:Ea; [| enclose]. apply andb_prop in Ea as [H0 H1].
  apply (nonneg_true a) in H0; [| easy]. apply (nonneg_true (1 - a)) in H1; [| enclose].
  as_number (a * x + Rmax 0 (Rmax (- a * x) ((1 - a) * x))).
  unfold Rmax. destruct (Rle_dec (- a * x) _); repeat destruct Rle_dec; nra.
Qed.

Lemma floor_models p x : models e tau p x -> models e tau (floor p) (IZR (Int_part x)).
Proof.
  intros Hx. pose proof (range_of_in _ _ He Htau _ _ Hx). unfold floor. destruct is_one_value; [enclose |].
  assert (0 <= x - IZR (Int_part x) <= 1) by (destruct (base_Int_part x); lra).
  as_number (x - (x - IZR (Int_part x))).
Qed.
End AtOneTime.

(** The three theorems of Xiang, Tran, Yang and Johnson, in exact arithmetic and the maximum norm. *)

From Coq Require Import Lra.
From Coquelicot Require Import Hierarchy Derive AutoDerive.
From Rigor Require Import Spec.

Notation interval := (R * R)%type.
Definition member (x : R) (i : interval) : Prop := fst i <= x <= snd i.
Definition in_box : list R -> list interval -> Prop := Forall2 member.
Definition no_wider (w : R) : list interval -> Prop := Forall (fun i => 0 <= snd i - fst i <= w).

(** * The interval extension *)

(** The least and the greatest [dot] on a box take each input at the end that its weight's sign asks for. *)
Fixpoint dot_range (ws : list Q) (b : list interval) : interval :=
  match ws, b with
  | w :: ws, (low, high) :: b =>
      let (low, high) := if Rle_dec 0 (Q2R w) then (low, high) else (high, low) in
      (Q2R w * low + fst (dot_range ws b), Q2R w * high + snd (dot_range ws b))
  | _, _ => (0, 0)
  end.

Definition neuron_extension (b : list interval) (n : neuron) : interval :=
  let sum := dot_range (weights n) b in (activate n (Q2R (bias n) + fst sum), activate n (Q2R (bias n) + snd sum)).

Fixpoint extension (ls : list layer) (b : list interval) : list interval :=
  match ls with [] => b | l :: ls => extension ls (map (neuron_extension b) l) end.

Definition monotone (n : neuron) : Prop := forall y z, y <= z -> activate n y <= activate n z.

Lemma dot_range_encloses xs b : in_box xs b -> forall ws, member (dot ws xs) (dot_range ws b).
Proof.
  unfold in_box, member. induction 1 as [| x [low high] xs b Hx _ IH]; intros [| w ws]; simpl in *; try lra.
  specialize (IH ws). destruct Rle_dec; simpl; nra.
Qed.

Theorem extension_encloses ls : Forall (Forall monotone) ls ->
  forall xs b, in_box xs b -> in_box (network_value ls xs) (extension ls b).
Proof.
  induction 1 as [| l ls Hl _ IH]; intros xs b Hxs; [easy |]. apply IH.
  induction Hl as [| n l Hn _ IHl]; constructor; [| exact IHl].
  destruct (dot_range_encloses _ _ Hxs (weights n)). split; apply Hn; unfold weighted_sum; lra.
Qed.

(** * Its width *)

Definition row_norm (ws : list Q) : R := fold_right (fun w sum => Rabs (Q2R w) + sum) 0 ws.
Definition layer_norm (l : layer) : R := fold_right (fun n most => Rmax (row_norm (weights n)) most) 0 l.

(** The activations of the layer are monotone, and have the Lipschitz constant [xi]. *)
Definition slope_at_most (xi : R) (l : layer) : Prop :=
  0 <= xi /\ forall n y z, In n l -> y <= z -> 0 <= activate n z - activate n y <= xi * (z - y).

(** The paper's constant: the product of each layer's [xi] and norm. *)
Fixpoint gamma (xis : list R) (ls : list layer) : R :=
  match xis, ls with xi :: xis, l :: ls => gamma xis ls * (xi * layer_norm l) | _, _ => 1 end.

Lemma row_norm_nonneg ws : 0 <= row_norm ws.
Proof. induction ws as [| w ws]; simpl; [| pose proof (Rabs_pos (Q2R w))]; lra. Qed.

Lemma layer_norm_nonneg l : 0 <= layer_norm l.
Proof. induction l; simpl; [lra | eapply Rle_trans; [eassumption | apply Rmax_r]]. Qed.

Lemma row_within_layer n l : In n l -> row_norm (weights n) <= layer_norm l.
Proof.
  induction l as [| m l IH]; [easy |]. intros [-> | H%IH]; simpl; [apply Rmax_l | apply (Rle_trans _ _ _ H), Rmax_r].
Qed.

Lemma dot_range_width w b : 0 <= w -> no_wider w b ->
  forall ws, 0 <= snd (dot_range ws b) - fst (dot_range ws b) <= row_norm ws * w.
Proof.
  intros Hw. induction 1 as [| [low high] b Hi _ IH]; intros ws; pose proof (row_norm_nonneg ws);
    destruct ws as [| q ws]; simpl in *; try nra.
  specialize (IH ws). destruct Rle_dec; simpl; [rewrite Rabs_pos_eq | rewrite Rabs_left]; nra.
Qed.

Theorem extension_width xis ls : Forall2 slope_at_most xis ls ->
  forall w b, 0 <= w -> no_wider w b -> no_wider (gamma xis ls * w) (extension ls b).
Proof.
  induction 1 as [| xi l xis ls [Hxi Hl] _ IH]; intros w b Hw Hb; simpl; [now rewrite Rmult_1_l |].
  rewrite Rmult_assoc. apply IH; [auto using Rmult_le_pos, layer_norm_nonneg |].
  apply Forall_map, Forall_forall. intros n Hn. simpl.
  pose proof (dot_range_width _ _ Hw Hb (weights n)) as Hsum. set (sum := dot_range _ _) in *.
  destruct (Hl n (Q2R (bias n) + fst sum) (Q2R (bias n) + snd sum) Hn) as [? Hrise]; [lra |]. split; [easy |].
  apply (Rle_trans _ _ _ Hrise). rewrite Rmult_assoc. apply Rmult_le_compat_l; [easy |].
  pose proof (row_within_layer _ _ Hn). nra.
Qed.

Lemma slopes_are_monotone xis ls : Forall2 slope_at_most xis ls -> Forall (Forall monotone) ls.
Proof.
  induction 1 as [| xi l ? ? [_ Hl]]; constructor; [| easy]. apply Forall_forall. intros n Hn y z Hyz.
  destruct (Hl n y z Hn Hyz). lra.
Qed.

Definition no_further (d : R) : list R -> list R -> Prop := Forall2 (fun x y => Rabs (x - y) <= d).

(** So [gamma] is a Lipschitz constant of the network: two points span a box. *)
Corollary gamma_is_lipschitz xis ls d xs ys : Forall2 slope_at_most xis ls -> 0 <= d -> no_further d xs ys ->
  no_further (gamma xis ls * d) (network_value ls xs) (network_value ls ys).
Proof.
  intros Hls Hd Hnear. assert (exists b, in_box xs b /\ in_box ys b /\ no_wider d b) as (b & Hx & Hy & Hb).
  { induction Hnear as [| x y xs ys ? _ (b & ? & ? & ?)]; [exists []; repeat constructor |].
    destruct (Rle_dec x y); [exists ((x, y) :: b) | exists ((y, x) :: b)];
      (split; [| split]); constructor; try easy; unfold member; simpl; split_Rabs; lra. }
  apply (extension_encloses _ (slopes_are_monotone _ _ Hls)) in Hx, Hy. apply (extension_width _ _ Hls _ _ Hd) in Hb.
  revert Hx Hy. generalize (network_value ls xs), (network_value ls ys). clear Hnear.
  induction Hb as [| i rest Hi _ IH]; intros us vs Hu Hv; inversion_clear Hu; inversion_clear Hv; constructor.
  - unfold member in *. split_Rabs; lra.
  - now apply IH.
Qed.

(** * The excess width *)

Definition centre (b : list interval) : list R := map (fun i => (fst i + snd i) / 2) b.
Definition radii_within (r : R) : list R -> list interval -> Prop :=
  Forall2 (fun x i => x - r <= fst i /\ fst i <= x <= snd i /\ snd i <= x + r).

Lemma dot_range_radius r xs b : 0 <= r -> radii_within r xs b -> forall ws,
  dot ws xs - row_norm ws * r <= fst (dot_range ws b) /\ member (dot ws xs) (dot_range ws b) /\
  snd (dot_range ws b) <= dot ws xs + row_norm ws * r.
Proof.
  intros Hr. unfold member. induction 1 as [| x [low high] xs b Hi _ IH]; intros ws; pose proof (row_norm_nonneg ws);
    destruct ws as [| q ws]; simpl in *; try nra.
  specialize (IH ws). destruct Rle_dec; simpl; [rewrite Rabs_pos_eq | rewrite Rabs_left]; repeat split; nra.
Qed.

Lemma extension_radius xis ls : Forall2 slope_at_most xis ls -> forall r xs b, 0 <= r -> radii_within r xs b ->
  radii_within (gamma xis ls * r) (network_value ls xs) (extension ls b).
Proof.
  induction 1 as [| xi l xis ls [Hxi Hl] _ IH]; intros r xs b Hr Hb; simpl; [now rewrite Rmult_1_l |].
  rewrite Rmult_assoc. apply IH; [auto using Rmult_le_pos, layer_norm_nonneg |].
  assert (Hall : forall (P : R -> interval -> Prop) F G (m : layer), (forall n, In n m -> P (F n) (G n)) ->
    Forall2 P (map F m) (map G m)) by (induction m; simpl; constructor; auto).
  apply Hall. intros n Hn. simpl. unfold weighted_sum.
  destruct (dot_range_radius _ _ _ Hr Hb (weights n)) as (? & [? ?] & ?).
  set (sum := dot_range _ _) in *. set (z := dot _ _) in *. set (c := Q2R (bias n)).
  assert (row_norm (weights n) * r <= layer_norm l * r) by (pose proof (row_within_layer _ _ Hn); nra).
  destruct (Hl n (c + fst sum) (c + z) Hn), (Hl n (c + z) (c + snd sum) Hn); try lra. repeat split; nra.
Qed.

Lemma centre_within w b : no_wider w b -> radii_within (w / 2) (centre b) b /\ in_box (centre b) b.
Proof. induction 1 as [| i b ? _ [? ?]]; split; constructor; try easy; unfold member; lra. Qed.

(** Take cells no wider than [w], and an interval [truth] that holds output [k] on all of them, such as its
    true range. From the lower end of any cell's extension to the upper end of any other's, and so across
    the hull of them all, is at most [gamma * w] further than across [truth]. *)
Theorem excess_width xis ls w (cells : list (list interval)) k (truth : interval) :
  Forall2 slope_at_most xis ls -> 0 <= w -> Forall (no_wider w) cells ->
  (forall b xs y, In b cells -> in_box xs b -> nth_error (network_value ls xs) k = Some y -> member y truth) ->
  forall a b i j, In a cells -> In b cells ->
  nth_error (extension ls a) k = Some i -> nth_error (extension ls b) k = Some j ->
  (snd j - fst i) - (snd truth - fst truth) <= gamma xis ls * w.
Proof.
  intros Hls Hw Hcells Htruth.
  assert (Hnear : forall b i, In b cells -> nth_error (extension ls b) k = Some i ->
    fst truth - gamma xis ls * (w / 2) <= fst i /\ snd i <= snd truth + gamma xis ls * (w / 2)).
  { intros b i Hb Hi. destruct (centre_within w b) as [Hradii Hcentre];
      [now apply (proj1 (Forall_forall _ _) Hcells) |].
    apply (extension_radius _ _ Hls) in Hradii; [| lra].
    pose proof (fun y => Htruth b _ y Hb Hcentre) as Hy. clear Htruth. revert k Hi Hy.
    induction Hradii as [| y j ys js Hj _ IH]; intros [| k] Hi Hy; try easy; [| now apply (IH k)].
    injection Hi as <-. destruct (Hy y eq_refl). lra. }
  intros a b i j Ha Hb Hi Hj. destruct (Hnear _ _ Ha Hi), (Hnear _ _ Hb Hj). lra.
Qed.

(** * The hypotheses can be met *)

Lemma relu_has_slope_one l z : (forall n, In n l -> activation n = Max (Var z) (Num 0)) -> slope_at_most 1 l.
Proof.
  intros H. split; [lra |]. intros n x y Hn ?. unfold activate. rewrite (H n Hn). simpl.
  unfold Rmax. repeat destruct Rle_dec; lra.
Qed.

Lemma slope_from_derivative (f f' : R -> R) xi : (forall z, derivable_pt_lim f z (f' z) /\ 0 <= f' z <= xi) ->
  forall y z, y <= z -> 0 <= f z - f y <= xi * (z - y).
Proof.
  intros H y z [Hyz | ->]; [| lra]. destruct (MVT_cor2 f f' y z Hyz) as (c & -> & _); [intros; apply H |].
  destruct (H c) as [_ ?]. nra.
Qed.

Lemma sigmoid_slope y z : y <= z -> 0 <= call Sigmoid z - call Sigmoid y <= / 4 * (z - y).
Proof.
  apply (slope_from_derivative _ (fun z => call Sigmoid z * (1 - call Sigmoid z))). intros x.
  pose proof (exp_pos (- x)). split.
  - apply is_derive_Reals. unfold call. auto_derive; [lra | field; lra].
  - assert (Hs : call Sigmoid x * (1 + exp (- x)) = 1) by (simpl; field; lra). revert Hs.
    generalize (call Sigmoid x). intros s ?. assert (0 <= s <= 1) by nra. pose proof (Rle_0_sqr (s - / 2)).
    unfold Rsqr in *. nra.
Qed.

Lemma sigmoid_has_slope_a_quarter l z :
  (forall n, In n l -> activation n = Call Sigmoid (Var z)) -> slope_at_most (/ 4) l.
Proof. intros H. split; [lra |]. intros n x y Hn. unfold activate. rewrite (H n Hn). apply sigmoid_slope. Qed.

Lemma tanh_has_slope_one l z : (forall n, In n l -> activation n = Call Tanh (Var z)) -> slope_at_most 1 l.
Proof.
  intros H. split; [lra |]. intros n x y Hn ?. unfold activate. rewrite (H n Hn). cbn [value].
  assert (Htanh : forall u, call Tanh u = 2 * call Sigmoid (u + u) - 1).
  { intros u. simpl. unfold tanh, sinh, cosh. rewrite !exp_Ropp, exp_plus. pose proof (exp_pos u). field. split; nra. }
  rewrite !Htanh. destruct (sigmoid_slope (x + x) (y + y)); lra.
Qed.

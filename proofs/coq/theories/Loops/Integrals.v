(** Two facts about Riemann integrals, on which a step of an ODE rests. *)

From Coq Require Import Lra Lia.
From Coquelicot Require Import Hierarchy Continuity Derive RInt RInt_analysis AutoDerive.
From Rigor Require Import Spec.

Lemma integral_bounded (f : R -> R) a b total bound : a <= b -> is_RInt f a b total ->
  (forall s, a < s < b -> Rabs (f s) <= bound) -> Rabs total <= (b - a) * bound.
Proof.
  intros Hab Hf Hbound.
  assert (total <= (b - a) * bound).
  { apply (is_RInt_le _ _ _ _ _ _ Hab Hf (is_RInt_const a b bound)). intros s H%Hbound. split_Rabs; lra. }
  assert ((b - a) * - bound <= total).
  { apply (is_RInt_le _ _ _ _ _ _ Hab (is_RInt_const a b (- bound)) Hf). intros s H'%Hbound. split_Rabs; lra. }
  split_Rabs; lra.
Qed.

(** Errors start at 0. While each is within its [room], each changes at a rate of at most its [drift],
    which is too slow to use up the room. So they never leave it. *)
Section Trapped.
Variables (A : Type) (indices : list A) (error rate : A -> R -> R) (room drift : A -> R) (t0 t1 : R).
Hypothesis Hlength : t0 <= t1.
Hypothesis Hstart : forall i, In i indices -> error i t0 = 0.
Hypothesis Hrate : forall i a b, In i indices -> t0 <= a <= b -> b <= t1 ->
  is_RInt (rate i) a b (error i b - error i a).
Hypothesis Hslow : forall i, In i indices -> 0 <= drift i /\ (t1 - t0) * drift i < room i.
Hypothesis Hdrift : forall s, t0 < s < t1 -> (forall i, In i indices -> Rabs (error i s) <= room i) ->
  forall i, In i indices -> Rabs (rate i s) <= drift i.

(** An integrable rate is bounded, so for a short while no error can cross what is to spare. *)
Lemma short_while l : incl l indices -> exists delta, 0 < delta /\
  forall i a b, In i l -> t0 <= a <= b -> b <= t1 -> b - a <= delta ->
  Rabs (error i b - error i a) <= room i - (t1 - t0) * drift i.
Proof.
  induction l as [| i l IH]; [exists 1; split; [lra | easy] |].
  intros [Hi (delta & ? & Hdelta)%IH]%incl_cons_inv.
  destruct (ex_RInt_ub (rate i) t0 t1) as [M HM]; [eexists; apply Hrate; auto; lra |].
  rewrite Rmin_left, Rmax_right in HM by easy. destruct (Hslow _ Hi).
  assert (0 <= M) by (eapply Rle_trans; [apply (Rabs_pos (rate i t0)) | apply (HM t0); lra]).
  set (own := (room i - (t1 - t0) * drift i) / (M + 1)).
  assert (own * (M + 1) = room i - (t1 - t0) * drift i) by (unfold own; field; lra).
  exists (Rmin delta own). split; [apply Rmin_pos; nra |].
  pose proof (Rmin_l delta own). pose proof (Rmin_r delta own).
  intros j a b [<- | Hj] ? ? ?; [| apply Hdelta; auto; lra].
  apply Rle_trans with ((b - a) * M); [| nra].
  apply (integral_bounded (rate i)); [lra | now apply Hrate |]. intros. apply HM. lra.
Qed.

Theorem trapped s i : t0 <= s <= t1 -> In i indices -> Rabs (error i s) <= (s - t0) * drift i.
Proof.
  destruct (short_while indices (incl_refl _)) as (delta & Hpositive & Hdelta).
  assert (exists k, s - t0 <= INR k * delta) as [k Hk].
  { destruct (archimed ((s - t0) / delta)) as [? _]. set (k := up _) in *. exists (Z.to_nat k).
    assert (IZR k <= INR (Z.to_nat k)) by (rewrite INR_IZR_INZ; apply IZR_le; lia).
    assert (s - t0 = (s - t0) / delta * delta) by (field; lra). nra. }
  revert s i Hk. induction k as [| k IH]; intros s i Hk Hs Hi.
  { simpl in Hk. replace s with t0 by lra. rewrite Hstart, Rabs_R0 by easy. lra. }
  rewrite S_INR in Hk. replace (error i s) with (error i s - error i t0) by (rewrite Hstart by easy; ring).
  apply (integral_bounded (rate i)); [lra | apply Hrate; auto; lra |].
  intros u Hu. apply Hdrift; [lra | | easy]. intros j Hj.
  assert (exists a, t0 <= a <= u /\ u - a <= delta /\ a - t0 <= INR k * delta) as (a & ? & ? & Ha).
  { pose proof (pos_INR k). destruct (Rle_dec (u - t0) delta); [exists t0 | exists (u - delta)]; nra. }
  assert (Rabs (error j a) <= (a - t0) * drift j) by (apply IH; auto; lra).
  assert (Rabs (error j u - error j a) <= room j - (t1 - t0) * drift j) by (apply Hdelta; auto; lra).
  destruct (Hslow _ Hj). assert ((a - t0) * drift j <= (t1 - t0) * drift j) by nra. split_Rabs; lra.
Qed.
End Trapped.

Fixpoint polynomial (cs : list R) (tau : R) : R :=
  match cs with [] => 0 | c :: cs => c + tau * polynomial cs tau end.

(** The coefficients times h/k, h/(k+1) and so on. *)
Fixpoint integrated (h : R) (k : nat) (cs : list R) : list R :=
  match cs with [] => [] | c :: cs => h * / INR k * c :: integrated h (S k) cs end.

Lemma is_RInt_eq (f g : R -> R) a b (x y : R) :
  is_RInt f a b x -> (forall s, f s = g s) -> x = y -> is_RInt g a b y.
Proof. intros H Hfg <-. revert H. now apply is_RInt_ext. Qed.

Lemma polynomial_integral t0 h a b cs : h <> 0 -> forall k,
  let tau s := (s - t0) / h in
  let F s := tau s ^ S k * polynomial (integrated h (S k) cs) (tau s) in
  is_RInt (fun s => tau s ^ k * polynomial cs (tau s)) a b (F b - F a).
Proof.
  intros Hh. induction cs as [| c cs IH]; intros k tau F; subst F; cbn [polynomial integrated].
  { apply (is_RInt_eq _ _ _ _ _ _ (is_RInt_const a b 0)); intros; cbn; unfold mult; simpl; ring. }
  set (G s := h * / INR (S k) * c * tau s ^ S k).
  assert (HG : is_RInt (fun s => c * tau s ^ k) a b (G b - G a)).
  { apply (is_RInt_derive G); intros s _; unfold G, tau.
    - assert (INR (S k) <> 0) by now apply not_0_INR.
      auto_derive; [easy |]. change (match k with O => 1 | S _ => INR k + 1 end) with (INR (S k)).
      unfold Rminus, Rdiv. now field.
    - apply (ex_derive_continuous (V := R_NormedModule)). now auto_derive. }
  apply (is_RInt_eq _ _ _ _ _ _ (is_RInt_plus _ _ _ _ _ _ HG (IH (S k)))); intros;
    unfold plus, G, tau; cbn -[INR]; ring.
Qed.

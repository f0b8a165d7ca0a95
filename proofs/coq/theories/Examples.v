(** The specification is not empty: a sampled loop has a run, is safe for one requirement, and is not for another. *)

From Coquelicot Require Import Hierarchy RInt.
From Rigor Require Import Integrals Checker.

Module Problem.
  Import Syntax.

  (** x' = u, where u = -max(x, 0)/2 is sampled at 0 and 1. *)
  Definition braking : loop := {|
    horizon := 1.5;
    samples := [0; 1];
    parameters := [];
    states := [Range "x" 1 2];
    inputs := [];
    network_inputs := [Var "x"];
    layers := [[Neuron (Max "z" 0) 0 [1]]; [Neuron "z" 0 [-0.5]]];
    outputs := ["u"];
    sampled := [];
    dynamics := [Equation "x" "u"];
    update := [] |}.

  Definition above (level : Q) : requirement := Require Always ("x" > level) (during 0 1.5) 0.

  Theorem braking_is_safe : safe braking [above 0.3749].
  Proof. apply (check_sound _ _ (Hints (Leaf [1]) [] 10 2 1)). vm_compute. reflexivity. Qed.

  Definition too_high : requirement := above 0.375.
End Problem.
Import Problem.

(** From x = 1, the state falls to 1/2 at the second sample and to 3/8 at the horizon. *)
Definition control (t : R) : R := if Rlt_dec t 1 then - / 2 else - / 4.
Definition state (t : R) : R := if Rlt_dec t 1 then 1 - t / 2 else / 2 - (t - 1) / 4.
Definition from_one (t : R) : valuation :=
  fun n => if String.eqb n "x" then state t else if String.eqb n "u" then control t else t.

Ltac by_cases :=
  unfold state, control, Q2R, Rmax in *; simpl in *; repeat destruct Rlt_dec; repeat destruct Rle_dec; try lra.

Lemma on_one_side a b : a <= b -> b <= 1 \/ 1 <= a -> is_RInt control a b (state b - state a).
Proof.
  intros Hab Hside. replace (state b - state a) with ((b - a) * control a) by by_cases.
  apply (is_RInt_ext (fun _ => control a)); [| apply (is_RInt_const a b (control a))].
  rewrite Rmin_left, Rmax_right by easy. intros. by_cases.
Qed.

Lemma control_moves_state a b : a <= b -> is_RInt control a b (state b - state a).
Proof.
  intros. destruct (Rle_dec b 1), (Rle_dec 1 a); try (apply on_one_side; lra).
  replace (state b - state a) with (state 1 - state a + (state b - state 1)) by ring.
  apply (is_RInt_Chasles control a 1 b); apply on_one_side; lra.
Qed.

Theorem braking_has_a_run : is_run braking from_one.
Proof.
  split; try easy.
  - intros r [<- | []]. unfold in_range, from_one. by_cases.
  - intros t [_ [<- | [<- | []]]]; unfold from_one; cbn -[Q2R]; unfold activate, weighted_sum; f_equal; by_cases.
  - intros n a b [<- | []] _ _ Hab Hquiet. unfold from_one.
    assert (~ a < 1 <= b); [apply Hquiet | by_cases]. split; [unfold in_time | right; left]; by_cases.
  - intros q a b [<- | []] _ _. apply control_moves_state.
Qed.

Theorem braking_is_not_safe : ~ safe braking [too_high].
Proof.
  intros H. destruct (proj2 (H _ braking_has_a_run) too_high (or_introl eq_refl)) as [_ Halways].
  destruct (Halways (3 / 2)) as [Htrue _].
  - split; [unfold in_time; by_cases |]. eexists _, _. split; [now left | by_cases].
  - revert Htrue. simpl. destruct Rlt_dec as [Habove |]; [| easy]. revert Habove. unfold from_one. by_cases.
Qed.

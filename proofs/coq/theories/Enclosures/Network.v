(** A network on affine forms. Each neuron's error becomes a symbol. *)

From Rigor Require Export Evaluate Symbols.

(** A neuron with its rationals enclosed, which is done once and not at every sample. *)
Record prepared := Prepared { source : neuron; bias_range : ival; weight_ranges : list ival }.

Definition prepare (ls : list layer) : list (list prepared) :=
  map (map (fun n => Prepared n (of_Q (bias n)) (map of_Q (weights n)))) ls.

Fixpoint accumulate (sum : form) (ws : list ival) (fs : list form) : form :=
  match ws, fs with w :: ws, f :: fs => accumulate (form_add sum (form_scale w f)) ws fs | _, _ => sum end.

Definition eval_neuron (fs : list form) (n : prepared) : option form :=
  let z := accumulate (flat (bias_range n)) (weight_ranges n) fs in
  eval_form (fun _ => Some [z]) (activation (source n)).

(** The outputs, and the number of new symbols. *)
Fixpoint eval_network (ls : list (list prepared)) (fs : list form) : option (nat * list form) :=
  match ls with
  | [] => Some (O, fs)
  | l :: ls =>
      do gs <- traverse (eval_neuron fs) l;
      let named := name_errors gs in
      do (count, outputs) <- eval_network ls (snd named);
      Some (count + fst named, outputs)%nat
  end.

Lemma accumulate_holds e fs xs : Forall2 (holds e) fs xs ->
  forall ws sum y, holds e sum y -> holds e (accumulate sum (map of_Q ws) fs) (y + dot ws xs).
Proof.
  induction 1 as [| f x fs xs Hx _ IH]; intros [| w ws] sum y Hy; simpl; rewrite ?Rplus_0_r; try easy.
  rewrite <- Rplus_assoc. apply IH. enclose.
Qed.

Lemma traverse_map {A B C} (F : B -> option C) (G : A -> B) l : traverse F (map G l) = traverse (fun a => F (G a)) l.
Proof. induction l as [| a l IH]; simpl; [| rewrite IH]; easy. Qed.

Theorem eval_network_holds ls : forall e fs xs count gs, is_noise e -> Forall2 (holds e) fs xs ->
  eval_network (prepare ls) fs = Some (count, gs) ->
  network_defined ls xs /\ exists e', extends count e e' /\ Forall2 (holds e') gs (network_value ls xs).
Proof.
  induction ls as [| l ls IH]; simpl; intros e fs xs count gs He Hfs H.
  { injection H as <- <-. eauto using extends_refl. }
  succeeded H. injection H as <- <-. rewrite traverse_map in E.
  apply (traverse_holds _ (fun n => defined (fun _ => weighted_sum n xs) (activation n))
    (fun n => activate n (weighted_sum n xs)) e) in E as [Hdefined Hlayer].
  - destruct (name_errors_hold _ _ _ He Hlayer) as (e' & Hextends & Hnamed).
    destruct (IH _ _ _ _ _ (proj1 Hextends) Hnamed E0) as (? & e'' & ? & ?). eauto 6 using extends_trans.
  - intros neuron f. apply eval_form_holds; [easy |]. intros _ q [= <-].
    apply single_models, accumulate_holds; enclose.
Qed.

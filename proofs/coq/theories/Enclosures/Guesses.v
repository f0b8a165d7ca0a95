(** Choices that are made in plain floats. Nothing is proved of them: a bad one only makes a check fail. *)

From Coq Require Import PrimFloat.
From Rigor Require Import Models.
Local Open Scope float_scope.
Set Warnings "-inexact-float".

Definition larger (x y : float) : float := if x <? y then y else x.
Definition size (i : ival) : float := larger (abs (lower i)) (abs (upper i)).
Definition width (i : ival) : float := upper i - lower i.
Definition above (i : ival) : float := size i * 1.000000000001 + 1e-100.

(** The slope of the chord of max(z, 0) over a range around 0. *)
Definition chord_slope (z : ival) : float := upper z / width z * 0.999999999999.

(** Whether a model's error is no larger than the plain range of the function. *)
Definition model_is_better (p : model) (image : ival) : bool :=
  match p with [] => true | f :: _ => width (constant f) <=? width image end.

Definition is_one_value (i : ival) : bool := width i =? 0.

Fixpoint linear_width (l : linear) : float :=
  match l with Done => 0 | Skip l => linear_width l | Term g l => width g + linear_width l end.

(** Mere rounding errors do not deserve a symbol. *)
Definition worth_a_symbol (f : form) : bool :=
  1e-11 * size (form_range f) + 1e-50 <? width (constant f) + linear_width (terms f).

(** For each symbol, the sum and the largest of its coefficients' sizes. *)
Fixpoint tally (weight : float) (l : linear) (columns : list (float * float)) : list (float * float) :=
  let column := hd (0, 0) columns in
  match l with
  | Done => columns
  | Skip l => column :: tally weight l (tl columns)
  | Term g l => let x := weight * size g in (fst column + x, larger (snd column) x) :: tally weight l (tl columns)
  end.

Fixpoint insert (x : float) (l : list float) : list float :=
  match l with [] => [x] | y :: rest => if y <? x then x :: l else y :: insert x rest end.

(** Which symbols to keep: at most [count], and those that a box would fit worst (Girard's criterion). *)
Definition symbols_to_keep (count : nat) (fs : list form) : list bool :=
  let weight f := 1 / (size (radius (terms f)) + 1e-100) in
  let columns := fold_left (fun columns f => tally (weight f) (terms f) columns) fs [] in
  let losses := map (fun column => fst column - snd column) columns in
  let least := nth count (fold_right insert [] losses) 0 in
  map (fun loss => least <? loss) losses.

(** Proposes a step by Picard's iteration. Like the guesses, this needs no proof. *)

From Coq Require Import PrimFloat.
From Rigor Require Import Guesses Step.
Set Warnings "-inexact-float".

Section Propose.
Variables (degree : nat) (equations : list equation) (length : ival) (start : name -> form) (background : table).

Definition for_each {A} (default : A) (F : equation -> option A) : option (name -> A) :=
  do entries <- traverse (fun q => do a <- F q; Some (left_side q, a)) equations;
  Some (fun n => match lookup entries n with Some a => a | None => default end).

Definition nothing (_ : name) : float := 0%float.

(** Each round gains one power of the time. *)
Fixpoint slopes (rounds : nat) : option (name -> model) :=
  match rounds with
  | O => Some (fun _ => [])
  | S k =>
      do earlier <- slopes k;
      let around := for_states equations (path length start (Proposal earlier nothing nothing)) ++ background in
      for_each [] (fun q => do p <- eval k (lookup around) (right_side q); Some (cut k p))
  end.

Definition drifts (g : proposal) : option (name -> float) :=
  let around := surroundings equations length start background g in
  for_each 0%float (fun q => do d <- defect degree g around q; Some (above d)).

Definition room_for (drift : name -> float) (n : name) : float := (1.25 * upper length * drift n)%float.

(** Room adds to the drift, which needs more room. Plain intervals around one point estimate that cheaply. *)
Fixpoint feedback (rounds : nat) (points : table) (least drift : name -> float) : option (name -> float) :=
  match rounds with
  | O => Some drift
  | S rounds =>
      let around := map (fun x => (fst x, add (snd x) (const (plus_minus (point (room_for drift (fst x))))))) points in
      do more <- for_each 0%float (fun q =>
        do p <- eval 0 (lookup around) (right_side q); Some (least (left_side q) + width (range_of p) / 2)%float);
      feedback rounds points least more
  end.

(** Gives each state more room, until all stay within theirs. *)
Fixpoint widen (tries : nat) (s : name -> model) (drift : name -> float) : option proposal :=
  match tries with
  | O => None
  | S tries =>
      do found <- drifts (Proposal s (room_for drift) nothing);
      if forallb (fun q => found (left_side q) <? 1.249 * drift (left_side q))%float equations
      then Some (Proposal s (room_for drift) found)
      else widen tries s (fun n => 1.2 * found n)%float
  end.

Definition propose : option proposal :=
  do s <- slopes degree;
  let g := Proposal s nothing nothing in
  do least <- drifts g;
  let points := map (fun x => (fst x, const (point (middle (constant (collapse half (snd x)))))))
                    (for_states equations (path length start g) ++ background) in
  widen 6 s (match feedback 5 points least least with Some drift => drift | None => least end).
End Propose.

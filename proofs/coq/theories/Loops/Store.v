(** What is known of a run at one time: a list of facts that share their noise. *)

From Rigor Require Export Network.

(** An update is [Due] at the next sample. *)
Inductive key := Now (n : name) | Due (t : Q) (n : name).
Definition store := list (key * form).

Fixpoint present (st : store) : list (name * form) :=
  match st with [] => [] | (Now n, f) :: st => (n, f) :: present st | _ :: st => present st end.

Definition scope_of (st : store) : scope := fun n => do f <- lookup (present st) n; Some [f].
Definition form_of (st : store) (n : name) : form :=
  match lookup (present st) n with Some f => f | None => flat anything end.
Definition tidy_store (count : nat) (st : store) : store := combine (map fst st) (tidy count (map snd st)).

Definition box := list (name * ival).
Definition box_of (rs : list range) : box := map (fun r => (ranged r, enclosure r)) rs.
Definition in_box (v : valuation) (b : box) : Prop := forall n i, In (n, i) b -> v n ∈ i.
Definition store_of (b : box) : store := map (fun side => (Now (fst side), flat (snd side))) b.

Lemma box_of_in v rs : (forall r, In r rs -> in_range v r) -> in_box v (box_of rs).
Proof. intros H n i (r & [= <- <-] & ?)%in_map_iff. auto using enclosure_in. Qed.

Lemma present_in st n f : In (n, f) (present st) -> In (Now n, f) st.
Proof.
  induction st as [| [[m | t m] g] st IH]; simpl; auto. intros [[= -> ->] | ?]; auto.
Qed.

Section OneRun.
Variables (run : R -> valuation) (t : R).

Definition reading (k : key) : R := match k with Now n => run t n | Due s n => run (Q2R s) n end.
Definition valid (e : noise) (st : store) : Prop := forall k f, In (k, f) st -> holds e f (reading k).
Definition known (st : store) : Prop := exists e, is_noise e /\ valid e st.

Lemma valid_app e a b : valid e a -> valid e b -> valid e (a ++ b).
Proof. intros Ha Hb k f [? | ?]%in_app_or; auto. Qed.

Lemma valid_cons e k f st : holds e f (reading k) -> valid e st -> valid e ((k, f) :: st).
Proof. intros ? Hst k' f' [[= <- <-] | ?]; auto. Qed.

Lemma valid_combine {A} e (K : A -> key) l : forall fs,
  Forall2 (holds e) fs (map (fun a => reading (K a)) l) -> valid e (combine (map K l) fs).
Proof. induction l as [| a l IH]; intros fs H; inversion_clear H; [easy |]. apply valid_cons; auto. Qed.

Lemma store_of_valid e b : in_box (run t) b -> valid e (store_of b).
Proof. intros H k f ([n i] & [= <- <-] & Hi%H)%in_map_iff. now apply flat_holds. Qed.

Lemma scope_of_encloses e st : valid e st -> encloses e 0 (scope_of st) (run t).
Proof.
  intros H n p Hp. unfold scope_of in Hp. returned Hp. apply single_models, (H (Now n)), present_in, lookup_in, E.
Qed.

Lemma form_of_holds e st n : valid e st -> holds e (form_of st n) (run t n).
Proof.
  intros H. unfold form_of. destruct lookup eqn:E; [| enclose]. apply (H (Now n)), present_in, lookup_in, E.
Qed.

Lemma tidy_store_known count st : known st -> known (tidy_store count st).
Proof.
  intros (e & He & H).
  destruct (tidy_holds count e (map snd st) (map (fun fact => reading (fst fact)) st) He) as (e' & ? & ?).
  - induction st as [| [k f] st IH]; constructor; [apply H; now left |]. apply IH. intros ? ? ?. apply H. now right.
  - exists e'. split; [easy | now apply valid_combine].
Qed.

Lemma traverse_defined {A} e st (X : A -> expr) l fs : is_noise e -> valid e st ->
  traverse (fun a => eval_form (scope_of st) (X a)) l = Some fs ->
  Forall (fun a => defined (run t) (X a)) l /\ Forall2 (holds e) fs (map (fun a => value (run t) (X a)) l).
Proof. intros He Hst. apply traverse_holds. intros a f. now apply eval_form_holds, scope_of_encloses. Qed.
End OneRun.

(** Affine forms c + g0 e0 + g1 e1 + ... with intervals as coefficients. The noise symbols e lie in [-1, 1]. *)

From Rigor Require Export Intervals.

(** [Skip] is a coefficient that is exactly zero. *)
Inductive linear := Done | Skip (l : linear) | Term (g : ival) (l : linear).
Record form := Form { constant : ival; terms : linear }.

Definition noise := nat -> R.
Definition is_noise (e : noise) : Prop := forall k, Rabs (e k) <= 1.
Definition later (e : noise) : noise := fun k => e (S k).

Fixpoint sums_to (e : noise) (l : linear) (x : R) : Prop :=
  match l with
  | Done => x = 0
  | Skip l => sums_to (later e) l x
  | Term g l => exists a y, a ∈ g /\ sums_to (later e) l y /\ x = a * e O + y
  end.

(** At the noise [e], some choice of the coefficients gives [x]. *)
Definition holds (e : noise) (f : form) (x : R) : Prop :=
  exists c y, c ∈ constant f /\ sums_to e (terms f) y /\ x = c + y.

Fixpoint linear_add (l m : linear) : linear :=
  match l, m with
  | Done, _ => m
  | _, Done => l
  | Skip l, Skip m => Skip (linear_add l m)
  | Skip l, Term g m | Term g l, Skip m => Term g (linear_add l m)
  | Term g l, Term h m => Term (iadd g h) (linear_add l m)
  end.

Fixpoint linear_scale (k : ival) (l : linear) : linear :=
  match l with
  | Done => Done
  | Skip l => Skip (linear_scale k l)
  | Term g l => Term (imul k g) (linear_scale k l)
  end.

Fixpoint radius (l : linear) : ival :=
  match l with Done => izero | Skip l => radius l | Term g l => iadd (iabs g) (radius l) end.

Definition linear_range (l : linear) : ival := plus_minus (radius l).

Lemma later_noise e : is_noise e -> is_noise (later e).
Proof. intros H k. apply H. Qed.

Lemma linear_add_sums l : forall m e x y, sums_to e l x -> sums_to e m y -> sums_to e (linear_add l m) (x + y).
Proof.
  induction l as [| l IH | g l IH]; intros m e x y Hx Hy.
  { now rewrite Hx, Rplus_0_l. }
  all: destruct m as [| m | h m]; [now rewrite Hy, Rplus_0_r | |]; simpl in *.
  - auto.
  - destruct Hy as (b & v & ? & ? & ->). exists b, (x + v). repeat split; auto. ring.
  - destruct Hx as (a & u & ? & ? & ->). exists a, (u + y). repeat split; auto. ring.
  - destruct Hx as (a & u & ? & ? & ->), Hy as (b & v & ? & ? & ->).
    exists (a + b), (u + v). repeat split; [enclose | auto | ring].
Qed.

Lemma linear_scale_sums k i l : k ∈ i -> forall e x, sums_to e l x -> sums_to e (linear_scale i l) (k * x).
Proof.
  intros Hk. induction l as [| l IH | g l IH]; simpl; intros e x Hx.
  - subst. ring.
  - auto.
  - destruct Hx as (a & u & ? & ? & ->). exists (k * a), (k * u). repeat split; [enclose | auto | ring].
Qed.

Lemma radius_bounds l : forall e x, is_noise e -> sums_to e l x -> exists r, r ∈ radius l /\ Rabs x <= r.
Proof.
  induction l as [| l IH | g l IH]; simpl; intros e x He Hx.
  - exists 0. subst. rewrite Rabs_R0. split; [enclose | lra].
  - eauto using later_noise.
  - destruct Hx as (a & u & ? & Hu & ->). destruct (IH _ _ (later_noise _ He) Hu) as (r & ? & ?).
    exists (Rabs a + r). split; [enclose |].
    generalize (Rabs_triang (a * e O) u) (He O) (Rabs_pos a). rewrite Rabs_mult. nra.
Qed.

Lemma linear_range_in e l x : is_noise e -> sums_to e l x -> x ∈ linear_range l.
Proof. intros He Hx. destruct (radius_bounds _ _ _ He Hx) as (r & ? & ?). now apply (plus_minus_in _ r). Qed.

Definition flat (i : ival) : form := Form i Done.
Definition form_add (f g : form) : form := Form (iadd (constant f) (constant g)) (linear_add (terms f) (terms g)).
Definition form_scale (k : ival) (f : form) : form := Form (imul k (constant f)) (linear_scale k (terms f)).
Definition form_range (f : form) : ival := iadd (constant f) (linear_range (terms f)).

Definition form_mul (f g : form) : form :=
  match terms f, terms g with
  | Done, _ => form_scale (constant f) g
  | _, Done => form_scale (constant g) f
  | l, m => Form (iadd (imul (constant f) (constant g)) (imul (linear_range l) (linear_range m)))
                 (linear_add (linear_scale (constant f) m) (linear_scale (constant g) l))
  end.

(** Tighter than a product: the square of the terms is not negative. *)
Definition form_sqr (f : form) : form :=
  Form (iadd (isqr (constant f)) (isqr (linear_range (terms f))))
       (linear_scale (iadd (constant f) (constant f)) (terms f)).

Lemma holds_eq e f x y : holds e f x -> x = y -> holds e f y.
Proof. now intros H <-. Qed.

Lemma flat_holds e i x : x ∈ i -> holds e (flat i) x.
Proof. exists x, 0. repeat split; [easy | ring]. Qed.

Lemma form_add_holds e f g x y : holds e f x -> holds e g y -> holds e (form_add f g) (x + y).
Proof.
  intros (c & u & ? & ? & ->) (d & v & ? & ? & ->). exists (c + d), (u + v).
  repeat split; simpl; [enclose | now apply linear_add_sums | ring].
Qed.

Lemma form_scale_holds e i f k x : k ∈ i -> holds e f x -> holds e (form_scale i f) (k * x).
Proof.
  intros ? (c & u & ? & ? & ->). exists (k * c), (k * u).
  repeat split; simpl; [enclose | now apply linear_scale_sums | ring].
Qed.

Lemma form_range_in e f x : is_noise e -> holds e f x -> x ∈ form_range f.
Proof. intros He (c & u & ? & ? & ->). apply iadd_in; eauto using linear_range_in. Qed.

Lemma form_mul_holds e f g x y : is_noise e -> holds e f x -> holds e g y -> holds e (form_mul f g) (x * y).
Proof.
  intros He Hx Hy. generalize Hx Hy. intros (c & u & Hc & Hu & Ex) (d & v & Hd & Hv & Ey).
  assert (Hf : u = 0 -> holds e (form_scale (constant f) g) (x * y)).
  { intros. replace x with c by lra. now apply form_scale_holds. }
  assert (Hg : v = 0 -> holds e (form_scale (constant g) f) (x * y)).
  { intros. rewrite Rmult_comm. replace y with d by lra. now apply form_scale_holds. }
  assert (H : holds e
    (Form (iadd (imul (constant f) (constant g)) (imul (linear_range (terms f)) (linear_range (terms g))))
          (linear_add (linear_scale (constant f) (terms g)) (linear_scale (constant g) (terms f)))) (x * y)).
  { exists (c * d + u * v), (c * v + d * u). repeat split; simpl.
    - apply iadd_in; apply imul_in; eauto using linear_range_in.
    - auto using linear_add_sums, linear_scale_sums.
    - subst. ring. }
  unfold form_mul. destruct (terms f); [now apply Hf | |]; destruct (terms g); auto.
Qed.

Lemma form_sqr_holds e f x : is_noise e -> holds e f x -> holds e (form_sqr f) (x * x).
Proof.
  intros He (c & u & ? & Hu & ->). pose proof (linear_range_in _ _ _ He Hu).
  exists (c * c + u * u), ((c + c) * u).
  repeat split; simpl; [enclose | apply linear_scale_sums; [enclose | easy] | ring].
Qed.

(** The form of the midpoints of the coefficients, and the one real number that it stands for. *)
Fixpoint linear_centre (l : linear) : linear :=
  match l with
  | Done => Done
  | Skip l => Skip (linear_centre l)
  | Term g l => Term (point (middle g)) (linear_centre l)
  end.

Fixpoint linear_central (e : noise) (l : linear) : R :=
  match l with
  | Done => 0
  | Skip l => linear_central (later e) l
  | Term g l => real (middle g) * e O + linear_central (later e) l
  end.

Definition centre (f : form) : form := Form (point (middle (constant f))) (linear_centre (terms f)).
Definition central (e : noise) (f : form) : R := real (middle (constant f)) + linear_central e (terms f).

Lemma centre_holds e f : holds e (centre f) (central e f).
Proof.
  eexists _, _. split; [apply point_in |]. split; [| reflexivity]. simpl.
  generalize e. induction (terms f); simpl; eauto 6 using point_in.
Qed.

#[export] Hint Resolve flat_holds form_add_holds form_scale_holds form_mul_holds form_sqr_holds centre_holds : enclose.
Global Opaque holds.

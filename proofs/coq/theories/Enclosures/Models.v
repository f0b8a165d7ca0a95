(** Taylor models in time: polynomials in [tau] whose coefficients are affine forms, lowest power first. *)

From Rigor Require Export Affine.

Definition model := list form.

Fixpoint models (e : noise) (tau : R) (p : model) (x : R) : Prop :=
  match p with
  | [] => x = 0
  | f :: p => exists y z, holds e f y /\ models e tau p z /\ x = y + tau * z
  end.

Definition const (i : ival) : model := [flat i].
Definition times_tau (p : model) : model := match p with [] => [] | _ => flat izero :: p end.
Definition scale (k : ival) (p : model) : model := map (form_scale k) p.
Definition neg (p : model) : model := scale (ineg ione) p.

Fixpoint add (p q : model) : model :=
  match p, q with [], _ => q | _, [] => p | f :: p, g :: q => form_add f g :: add p q end.

Definition sub (p q : model) : model := add p (neg q).

(** One form for all [tau] in [at_]. *)
Fixpoint collapse (at_ : ival) (p : model) : form :=
  match p with [] => flat izero | [f] => f | f :: p => form_add f (form_scale at_ (collapse at_ p)) end.

Fixpoint cut (degree : nat) (p : model) : model :=
  match p, degree with
  | [], _ => []
  | _, O => [collapse zero_to_one p]
  | f :: p, S degree => f :: cut degree p
  end.

Fixpoint mul (degree : nat) (p q : model) : model :=
  match p with
  | [] => []
  | f :: p => let q := cut degree q in cut degree (add (map (form_mul f) q) (times_tau (mul (pred degree) p q)))
  end.

Fixpoint sqr (degree : nat) (p : model) : model :=
  match p with
  | [] => []
  | f :: p => cut degree (form_sqr f :: add (map (form_mul (form_add f f)) p) (times_tau (sqr (degree - 2) p)))
  end.

Fixpoint power (degree : nat) (p : model) (k : nat) : model :=
  match k with
  | 0 => const ione
  | 1 => p
  | 2 => sqr degree p
  | S k => mul degree p (power degree p k)
  end%nat.

Fixpoint range_of (p : model) : ival :=
  match p with [] => izero | f :: p => iadd (form_range f) (imul zero_to_one (range_of p)) end.

(** The model of the times [start + length * tau]. *)
Fixpoint restrict (start length : ival) (p : model) : model :=
  match p with
  | [] => []
  | f :: p => let q := restrict start length p in add [f] (add (scale start q) (times_tau (scale length q)))
  end.

Lemma models_eq e tau p x y : models e tau p x -> x = y -> models e tau p y.
Proof. now intros H <-. Qed.

(** Proves that a model holds of the goal's number by showing it of [x], which is the same by algebra. *)
Ltac as_number x := apply (models_eq _ _ _ x); [try enclose | try ring].

Section AtOneTime.
Variables (e : noise) (tau : R).
Notation models := (models e tau).

Lemma cons_models f p y z : holds e f y -> models p z -> models (f :: p) (y + tau * z).
Proof. simpl. eauto. Qed.

Lemma single_models f x : holds e f x -> models [f] x.
Proof. exists x, 0. repeat split; [easy | ring]. Qed.

Lemma const_models i x : x ∈ i -> models (const i) x.
Proof. intros. apply single_models. enclose. Qed.

Lemma times_tau_models p x : models p x -> models (times_tau p) (tau * x).
Proof.
  destruct p; intros H.
  - simpl in *. subst. ring.
  - exists 0, x. repeat split; [enclose | easy | ring].
Qed.

Lemma map_models k F : (forall f y, holds e f y -> holds e (F f) (k * y)) ->
  forall p x, models p x -> models (map F p) (k * x).
Proof.
  intros HF. induction p as [| f p IH]; simpl; intros x H.
  - subst. ring.
  - destruct H as (y & z & ? & ? & ->). exists (k * y), (k * z). repeat split; auto. ring.
Qed.

Lemma scale_models i p k x : k ∈ i -> models p x -> models (scale i p) (k * x).
Proof. intros Hk. apply map_models. intros. enclose. Qed.

Lemma neg_models p x : models p x -> models (neg p) (- x).
Proof. intros. as_number (- (1) * x). apply scale_models; enclose. Qed.

Lemma add_models p : forall q x y, models p x -> models q y -> models (add p q) (x + y).
Proof.
  induction p as [| f p IH]; intros q x y Hx Hy.
  { now rewrite Hx, Rplus_0_l. }
  destruct q as [| g q]; [now rewrite Hy, Rplus_0_r |].
  destruct Hx as (a & u & ? & ? & ->), Hy as (b & v & ? & ? & ->).
  exists (a + b), (u + v). repeat split; [enclose | auto | ring].
Qed.

Lemma sub_models p q x y : models p x -> models q y -> models (sub p q) (x - y).
Proof. intros. now apply add_models, neg_models. Qed.

Lemma collapse_holds i : tau ∈ i -> forall p x, models p x -> holds e (collapse i p) x.
Proof.
  intros Hi. induction p as [| f p IH]; intros x H.
  - rewrite H. simpl. enclose.
  - destruct H as (y & z & Hy & Hz & ->). destruct p.
    + rewrite Hz. apply (holds_eq _ _ _ _ Hy). ring.
    + apply form_add_holds, form_scale_holds; auto.
Qed.

Hypothesis (He : is_noise e) (Htau : 0 <= tau <= 1).

Lemma cut_models d : forall p x, models p x -> models (cut d p) x.
Proof.
  induction d as [| d IH]; intros [| f p] x H; try exact H.
  - apply single_models, collapse_holds; enclose.
  - destruct H as (y & z & ? & ? & ->). apply cons_models; auto.
Qed.

Lemma mul_models p : forall d q x y, models p x -> models q y -> models (mul d p q) (x * y).
Proof.
  induction p as [| f p IH]; intros d q x y Hx Hy.
  - simpl in *. subst. ring.
  - destruct Hx as (a & u & ? & ? & ->). apply (cut_models d) in Hy. as_number (a * y + tau * (u * y)).
    apply cut_models, add_models; [| now apply times_tau_models, IH].
    apply map_models; [intros; enclose | easy].
Qed.

Lemma sqr_models p : forall d x, models p x -> models (sqr d p) (x * x).
Proof.
  induction p as [| f p IH]; intros d x Hx.
  - simpl in *. subst. ring.
  - destruct Hx as (a & u & ? & ? & ->). as_number (a * a + tau * ((a + a) * u + tau * (u * u))).
    apply cut_models, cons_models; [enclose |]. apply add_models; [| now apply times_tau_models, IH].
    apply map_models; [intros; enclose | easy].
Qed.

Lemma power_models d p x k : models p x -> models (power d p k) (x ^ k).
Proof.
  intros H. induction k as [| [| [| k]] IH].
  - apply const_models, ione_in.
  - now rewrite pow_1.
  - as_number (x * x). now apply sqr_models.
  - exact (mul_models _ _ _ _ _ H IH).
Qed.

Lemma range_of_in p : forall x, models p x -> x ∈ range_of p.
Proof.
  induction p as [| f p IH]; simpl; intros x H.
  - subst. enclose.
  - destruct H as (y & z & Hy%form_range_in & Hz%IH & ->); [enclose | easy].
Qed.
End AtOneTime.

#[export] Hint Resolve cons_models single_models const_models times_tau_models scale_models neg_models add_models
  sub_models mul_models sqr_models power_models : enclose.

Lemma restrict_models e tau s l i j : s ∈ i -> l ∈ j ->
  forall p x, models e (s + l * tau) p x -> models e tau (restrict i j p) x.
Proof.
  intros Hs Hl. induction p as [| f p IH]; intros x H; [exact H |].
  destruct H as (y & z & ? & ?%IH & ->). cbn [restrict]. as_number (y + (s * z + tau * (l * z))).
Qed.

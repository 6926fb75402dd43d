//! Each group's integral over its intercept, with the derivatives that Louis (1982) gives as
//! posterior moments.
//!
//! A row's standardised distance is `columns * theta + omega * z`, where z is the group's standard
//! normal effect. The nodes are centred at z's posterior mode and scaled by the curvature there
//! (Liu and Pierce 1994). They lie across the vector lanes, so no group is too short or too long.

use std::ops::Range;

use crate::Vector;
use crate::numeric::aligned::Aligned;
use crate::numeric::elementary::exp;
use crate::numeric::hermite::Hermite;
use crate::numeric::newton::Evaluation;
use crate::numeric::panel::{Columns, padded};
use crate::numeric::products::{add_dots, add_gram, linear_index};
use crate::numeric::vector::{PAD, Register, V, kernel};
use crate::numeric::{memory, normal};

pub struct Group {
    /// Its rows within the batch.
    pub rows: Range<usize>,
    pub weight: f64,
    /// How many of its outcomes are seen.
    pub seen: f64,
}

/// Whole groups, stored together. Every column has a spare vector at its end, so that a group can
/// be loaded from any row.
pub struct Batch {
    pub groups: Vec<Group>,
    pub columns: Aligned,
    pub sides: Vec<f64>,
    /// How often each row occurs in its group.
    pub counts: Vec<f64>,
}

impl Batch {
    pub fn stride(rows: usize) -> usize {
        padded(rows) + PAD
    }

    fn columns(&self) -> Columns<'_> {
        let stride = self.sides.len();
        Columns::new(&self.columns, stride, stride, self.columns.len() / stride)
    }
}

#[derive(Default)]
pub struct Workspace {
    index: Vec<f64>,
    /// Each row's posterior mean of its curvature, and of that times z.
    curvature: Vec<f64>,
    tilted: Vec<f64>,
    /// For one vector of nodes, each row's score and curvature.
    rows: Vec<f64>,
    /// By node: the posterior mass, and a column for each parameter's score.
    masses: Vec<f64>,
    scores: Vec<f64>,
    /// The scores of the batch's groups, one after another, before their weights.
    pub group_scores: Vec<f64>,
}

/// The mode of z's posterior, and the standard deviation that its curvature implies.
#[inline(always)]
fn mode<R: Register>(batch: &Batch, index: &[f64], rows: &Range<usize>, omega: f64) -> (f64, f64) {
    let lanes: [f64; PAD] = std::array::from_fn(|lane| lane as f64);
    let (mut z, mut low, mut high, mut bend) = (0.0, f64::NEG_INFINITY, f64::INFINITY, 1.0);
    for _ in 0..100 {
        let (mut first, mut second) = (V::<R>::splat(0.0), V::<R>::splat(0.0));
        for at in rows.clone().step_by(V::<R>::LANES) {
            let is_own = V::<R>::load(&lanes, 0).lt((rows.end - at) as f64);
            let count = is_own.select(V::load(&batch.counts, at), 0.0);
            let side = V::<R>::load(&batch.sides, at);
            let distance = V::<R>::load(index, at) + omega * z;
            let (hazard, is_seen) = (normal::hazard(-side * distance), side.abs().lt(0.5));
            first = count.mul_add(is_seen.select(-distance, side * hazard.value), first);
            second = count.mul_add(is_seen.select(1.0, hazard.value * hazard.excess), second);
        }
        let rise = omega * first.sum() - z;
        bend = 1.0 + omega * omega * second.sum();
        let next = z + rise / bend;
        if (rise * rise / bend).is_nan() || rise * rise < 1e-10 * bend {
            return (next, bend.sqrt().recip());
        }
        *(if rise > 0.0 { &mut low } else { &mut high }) = z;
        let is_inside = low < next && next < high;
        z = if is_inside { next } else { 0.5 * (low + high) };
    }
    (z, bend.sqrt().recip())
}

/// What one group's nodes add up to. The masses are relative to `exp(level)`.
struct Posterior {
    level: f64,
    mass: f64,
    /// The sum of the masses times z squared times the group's curvature.
    omega_omega: f64,
    nodes: usize,
}

/// Fills the workspace with a group's masses, scores and curvatures, none yet divided by the mass.
#[inline(always)]
fn posterior<R: Register>(
    (batch, rows): (&Batch, &Range<usize>),
    omega: f64,
    rule: &Hermite,
    work: &mut Workspace,
) -> Posterior {
    let (centre, spread) = mode::<R>(batch, &work.index, rows, omega);
    let (columns, lanes, stride) = (batch.columns(), V::<R>::LANES, rule.nodes.len());
    let (mut level, mut mass, mut omega_omega, mut nodes) = (0.0, 0.0, 0.0, 0);
    let zero = V::<R>::splat(0.0);
    for at in V::<R>::steps(stride) {
        let z = V::<R>::load(&rule.nodes, at).mul_add(spread, centre);
        let mut log = z.mul_add(z * -0.5, V::load(&rule.log_weights, at));
        let (mut all_scores, mut all_curvatures) = (zero, zero);
        for (row, kept) in rows.clone().zip(work.rows.chunks_exact_mut(2 * lanes)) {
            let (side, count) = (batch.sides[row], batch.counts[row]);
            let distance = z.mul_add(omega, work.index[row]);
            let (own, score, curvature) = if side == 0.0 {
                (distance * distance * -0.5, distance * -count, zero + count)
            } else {
                let (log_tail, hazard) = normal::log_tail(distance * -side);
                let counted = hazard.value * count;
                (log_tail, counted * side, counted * hazard.excess)
            };
            log = own.mul_add(count, log);
            (all_scores, all_curvatures) = (all_scores + score, all_curvatures + curvature);
            score.store(kept, 0);
            curvature.store(kept, lanes);
        }
        if at == 0 {
            log.store(&mut work.masses, 0);
            level = work.masses[0];
        }
        let masses = log.lt(level - 100.0).select(0.0, exp(log - level));
        let (tilted, added) = (masses * z, masses.sum());
        masses.store(&mut work.masses, at);
        omega_omega += (tilted * z * all_curvatures).sum();
        for (row, kept) in rows.clone().zip(work.rows.chunks_exact(2 * lanes)) {
            let curvature = V::<R>::load(kept, lanes);
            work.curvature[row] += (masses * curvature).sum();
            work.tilted[row] += (tilted * curvature).sum();
        }
        for j in 0..columns.count {
            let mut score = zero;
            let values = &columns.column(j)[rows.clone()];
            for (&value, kept) in values.iter().zip(work.rows.chunks_exact(2 * lanes)) {
                score = V::<R>::load(kept, 0).mul_add(value, score);
            }
            score.store(&mut work.scores, j * stride + at);
        }
        (all_scores * z).store(&mut work.scores, columns.count * stride + at);
        (mass, nodes) = (mass + added, at + lanes);
        // The posterior is log-concave, so the nodes farther out have less still.
        if added < 1e-18 * mass {
            break;
        }
    }
    Posterior {
        level: level + spread.ln(),
        mass,
        omega_omega,
        nodes,
    }
}

kernel! {
    fn add_groups<R>(
        batch: &Batch, omega: f64, rule: &Hermite, work: &mut Workspace, sum: &mut Evaluation,
    ) {
        let (size, stride) = (sum.gradient.len(), rule.nodes.len());
        for Group { rows, weight, .. } in &batch.groups {
            let Posterior { level, mass, omega_omega, nodes } =
                posterior::<R>((batch, rows), omega, rule, work);
            let share = weight / mass;
            sum.value += weight * (level + mass.ln());
            sum.information[(size - 1, size - 1)] += share * omega_omega;
            for row in rows.clone() {
                work.curvature[row] *= share;
                work.tilted[row] *= share;
            }
            for (j, scores) in work.scores.chunks_exact_mut(stride).enumerate() {
                let mut total = V::<R>::splat(0.0);
                for at in V::<R>::steps(nodes) {
                    total = V::<R>::load(scores, at).mul_add(V::load(&work.masses, at), total);
                }
                let mean = total.sum() / mass;
                for at in V::<R>::steps(nodes) {
                    (V::<R>::load(scores, at) - mean).store(scores, at);
                }
                sum.gradient[j] += weight * mean;
                work.group_scores.push(mean);
            }
            // The information is the mean curvature less the variance of the scores.
            let masses = &mut work.masses[..nodes];
            masses.iter_mut().for_each(|mass| *mass *= -share);
            let scores = Columns::new(&work.scores, stride, nodes, size);
            add_gram(masses, scores, &mut sum.information, 0);
        }
    }
}

/// Adds a batch to the lower triangle of `sum`, without the constant of the seen rows' density.
/// The last of `theta` is omega.
pub fn add_batch(
    batch: &Batch,
    theta: &Vector,
    rule: &Hermite,
    work: &mut Workspace,
    sum: &mut Evaluation,
) {
    let columns = batch.columns();
    let longest = batch.groups.iter().map(|group| group.rows.len()).max();
    for column in [&mut work.index, &mut work.curvature, &mut work.tilted] {
        column.clear();
        column.resize(columns.rows, 0.0);
    }
    let kept = 2 * PAD * longest.unwrap_or(0);
    memory::require(kept.saturating_sub(work.rows.capacity()));
    work.rows.resize(kept, 0.0);
    work.masses.resize(rule.nodes.len(), 0.0);
    work.scores.resize(rule.nodes.len() * theta.len(), 0.0);
    work.group_scores.clear();
    linear_index(columns, theta.as_slice(), &mut work.index);
    add_groups(batch, theta[columns.count], rule, work, sum);
    add_gram(&work.curvature, columns, &mut sum.information, 0);
    let mut with_omega = vec![0.0; columns.count];
    add_dots(columns, &work.tilted, &mut with_omega);
    for (j, value) in with_omega.into_iter().enumerate() {
        sum.information[(columns.count, j)] += value;
    }
}

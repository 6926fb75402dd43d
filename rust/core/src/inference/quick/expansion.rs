//! The expected products as a Taylor series in the parameters, which spares a pass over many rows.
//!
//! It has the slopes and each parameter's own curvature, by central differences. The cross terms
//! are left out, and what that costs is measured at a few probes.

use super::pass::{At, Pass, Places};
use crate::numeric::batch::Portable;
use crate::numeric::batch::matrices::{Ldl, cell, project};
use crate::numeric::random::Stream;
use crate::numeric::vector::{BATCH, Pack};

/// How far the differences and the probes move each parameter, in standard errors.
const STEP: f32 = 2.0;
const FEWEST_PROBES: usize = 8;

pub struct Expansion {
    steps: Vec<f32>,
    /// For each sum: its value, then each parameter's slope and half its curvature, by the step.
    series: Vec<(f32, Vec<[f32; 2]>)>,
    /// The largest relative error at any probe.
    worst: f32,
}

impl Expansion {
    /// `matrices` are those of `pass` that the statistics read.
    pub fn new(pass: &Pass, at: At, variances: &[f32], matrices: &[&Places]) -> Self {
        let steps: Vec<f32> = variances.iter().map(|v| STEP * v.sqrt()).collect();
        let (first_probe, mut signs) = (1 + 2 * steps.len(), Stream::new(0, 0));
        let mut batch = |first: usize| -> Vec<Pack> {
            let mut moves = |j: usize, point: usize| match point.checked_sub(1 + 2 * j) {
                _ if point >= first_probe => (signs.uniform() - 0.5).signum() as f32,
                Some(0) => 1.0,
                Some(1) => -1.0,
                _ => 0.0,
            };
            let moved = |j| Pack(std::array::from_fn(|i| steps[j] * moves(j, first + i)));
            (0..steps.len()).map(moved).collect()
        };
        let firsts = (0..first_probe + FEWEST_PROBES).step_by(BATCH);
        let points: Vec<Vec<Pack>> = firsts.map(&mut batch).collect();
        let mut sums = Vec::new();
        for parameters in &points {
            sums.push(pass.run(At { parameters, ..at }));
        }
        let series = |place: usize| {
            let value = |point: usize| sums[point / BATCH][place].0[point % BATCH];
            let terms = |j| {
                let [up, down] = [1, 2].map(|side| value(2 * j + side) - value(0));
                [0.5 * (up - down), 0.5 * (up + down)]
            };
            (value(0), (0..steps.len()).map(terms).collect())
        };
        let mut expansion = Self {
            series: (0..sums[0].len()).map(series).collect(),
            steps,
            worst: 0.0,
        };
        for (parameters, exact) in points.iter().zip(&sums).skip(first_probe / BATCH) {
            let mut found = vec![Pack::default(); exact.len()];
            expansion.add(parameters, &mut found);
            for matrix in matrices {
                let errors = relative_errors(matrix, variances.len(), &found, exact);
                let known = errors.map(|e| if e.is_nan() { f32::INFINITY } else { e });
                expansion.worst = known.into_iter().fold(expansion.worst, f32::max);
            }
        }
        expansion
    }

    /// Adds the expected products at `parameters` to their places in `sums`.
    pub fn add(&self, parameters: &[Pack], sums: &mut [Pack]) {
        let moves: Vec<Portable> = self.in_steps(parameters).collect();
        for (sum, (value, terms)) in sums.iter_mut().zip(&self.series) {
            let mut change = Portable::splat(0.0);
            for (&moved, &[slope, bend]) in moves.iter().zip(terms) {
                change = change + moved * (moved * bend + slope);
            }
            *sum = (change + *value + &*sum).pack();
        }
    }

    fn in_steps(&self, parameters: &[Pack]) -> impl Iterator<Item = Portable> {
        let scaled = |(parameter, &step): (&Pack, &f32)| Portable::from(parameter) * (1.0 / step);
        parameters.iter().zip(&self.steps).map(scaled)
    }

    /// The relative error of each draw's matrices. It grows as the square of the move, and as the
    /// cube past the probes; the factor of 2 allows for directions that no probe took.
    pub fn errors(&self, parameters: &[Pack]) -> [f32; BATCH] {
        let moves = self.in_steps(parameters);
        let squares = moves.fold(Portable::splat(0.0), |sum, moved| sum + moved * moved);
        let sizes = squares.pack().0.map(|sum| sum / self.steps.len() as f32);
        sizes.map(|size| 2.0 * self.worst * size * size.sqrt().max(1.0))
    }

    /// The same for a draw that moves every parameter by one standard error.
    pub fn typical_error(&self) -> f32 {
        2.0 * self.worst / (STEP * STEP)
    }
}

/// The largest length of a tested moment's row of errors, where the exact matrix is the identity.
fn relative_errors(matrix: &Places, scores: usize, found: &[Pack], exact: &[Pack]) -> [f32; BATCH] {
    let mut factors = Ldl::default();
    matrix.factor(exact, &mut factors);
    let pairs = matrix.gather(found).into_iter().zip(matrix.gather(exact));
    let gaps: Vec<Pack> = pairs
        .map(|(a, b)| (Portable::from(&a) - &b).pack())
        .collect();
    let map = factors.whitening(0);
    let whitened = project(&map, &gaps);
    let mut largest = Portable::splat(0.0);
    for i in scores..map.len() {
        let row = (0..map.len()).map(|j| Portable::from(&whitened[cell(i.max(j), i.min(j))]));
        largest = largest.max(row.fold(Portable::splat(0.0), |sum, gap| sum + gap * gap));
    }
    largest.sqrt().pack().0
}

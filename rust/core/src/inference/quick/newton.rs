//! The fits of a batch, by Newton steps from the parameters that drew it.

use super::pass::{At, Pass, Places, Product, Purpose};
use super::table::Table;
use crate::numeric::batch::Portable;
use crate::numeric::batch::matrices::Ldl;
use crate::numeric::vector::{BATCH, Pack};

const MOST_STEPS: usize = 9;
/// A Hessian is in doubt once earlier columns leave less than this share of a column.
const LEAST_SHARE: f32 = 1e-3;
/// The fit stops when the step that is left would move no moment by more than this.
const SLACK: f32 = 5e-5;
/// After a full Newton step of one standard error, the next is typically this times the reach.
const CURVATURE: f32 = 0.1;
/// Below this reach the expected information is as good as a sample's own Hessian.
pub const SHORT_REACH: f32 = 0.05;
/// What the noise in a fourth moment makes of the sensitivity, times the root of the rows.
const FOURTH_MOMENT: f32 = 12.0;

pub struct Newton {
    start: Pass,
    gradient: Pass,
    hessian: Pass,
    /// The same in all three passes.
    scores: Places,
    information: Places,
    /// The expected information at the start, which serves every draw's first step.
    expected: Ldl,
    /// Of the parameters.
    pub variances: Vec<f32>,
    /// How far a step of one standard error can move a row's indices. It falls like the root of
    /// the number of rows, and so do the errors of a step.
    pub reach: f32,
    /// How far such a step can move a test's moments, in their standard deviations.
    pub sensitivity: f32,
}

impl Newton {
    pub fn new(table: &Table, expected: Ldl) -> Self {
        let (blocks, chosen) = (&table.blocks, &[0, 1][..table.scores]);
        let mut passes = [Purpose::Start, Purpose::Refit, Purpose::Refit].map(Pass::new);
        let [scores, ..] = passes.each_mut().map(|pass| pass.vector(blocks, chosen));
        let [start, gradient, mut hessian] = passes;
        let variances: Vec<f32> = expected
            .inverse_diagonal()
            .iter()
            .map(|pack| pack.0[0])
            .collect();
        let reach = table.reach(&variances);
        Self {
            reach,
            sensitivity: reach.max(FOURTH_MOMENT / (table.rows as f32).sqrt()),
            information: hessian.matrix(blocks, chosen, Product::Observed),
            start,
            gradient,
            hessian,
            scores,
            expected,
            variances,
        }
    }

    /// The estimates, from `at` on. A draw that shows any sign of trouble is no longer `sound`.
    pub fn fit(&self, at: At, sound: &mut [bool; BATCH]) -> Vec<Pack> {
        let (mut parameters, mut factors) = (at.parameters.to_vec(), self.expected.clone());
        let (mut previous, mut fresh, mut pending) = ([0.0; BATCH], false, *sound);
        for count in 0..MOST_STEPS {
            let pass = match (count, fresh) {
                (0, _) => &self.start,
                (_, true) => &self.hessian,
                _ => &self.gradient,
            };
            let sums = pass.run(At {
                parameters: &parameters,
                ..at
            });
            if fresh {
                self.information.factor(&sums, &mut factors);
            }
            let mut step = self.scores.gather(&sums);
            let lengths = factors.solve(&mut step).0.map(f32::sqrt);
            for (parameter, step) in parameters.iter_mut().zip(&step) {
                *parameter = (Portable::from(step) + &*parameter).pack();
            }
            if at.table.has_sigma() {
                // Olsen's likelihood has stationary points at negative sigmas too.
                let changes = parameters[at.table.slopes()].0;
                sound
                    .iter_mut()
                    .zip(changes)
                    .for_each(|(sound, change)| *sound &= change < 1.0);
            }
            let (shares, mut stale) = (factors.least_shares(), false);
            for (lane, &length) in lengths.iter().enumerate() {
                let contraction = match (count, fresh) {
                    (0, _) => 1.0,
                    (_, true) => CURVATURE * self.reach * length,
                    _ => 2.0 * length / previous[lane],
                };
                let left = length * contraction.min(1.0) * self.sensitivity;
                sound[lane] &= shares[lane] > LEAST_SHARE && length.is_finite();
                pending[lane] = sound[lane] && left > SLACK;
                // A new Hessian costs about as much as a further step on the old one.
                stale |= pending[lane] && left * (2.0 * contraction).powi(2) > SLACK;
            }
            if !pending.contains(&true) {
                break;
            }
            (previous, fresh) = (lengths, stale && (count > 0 || self.reach > SHORT_REACH));
        }
        sound
            .iter_mut()
            .zip(pending)
            .for_each(|(sound, pending)| *sound &= !pending);
        parameters
    }
}

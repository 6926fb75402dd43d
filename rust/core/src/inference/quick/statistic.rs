//! A test's statistics on a batch, and how far off each may be.

use super::clustered::Observed;
use super::pass::{At, Pass, Places, Product};
use super::table::Block;
use crate::inference::moments::Form;
use crate::model::survey::Survey;
use crate::numeric::batch::matrices::{Condition, Ldl, project};
use crate::numeric::batch::sums::dot;
use crate::numeric::vector::{BATCH, Pack};

pub struct Test {
    form: Form,
    blocks: Vec<usize>,
    moments: Places,
    products: Places,
    /// Under sampling weights, the variance that the moments would have on independent rows.
    own: Option<Places>,
}

pub struct Statistics {
    pub values: Pack,
    /// The step that is left to each fit, in standard errors.
    steps: Pack,
    conditions: [Condition; BATCH],
    /// By how much a further matrix magnifies errors.
    gains: [f32; BATCH],
}

/// A bound on a statistic's relative error, from that of the moments in standard deviations.
pub fn relative_error(value: f32, moments: f32) -> f32 {
    2.0 * moments * (1.0 + 1.0 / value.sqrt())
}

/// What single precision may do to the moments: by the rounding of their products, and by the bias
/// of the rounded functions, which adds up over rows. The factors are not proven: they cover the
/// worst that we measured, and benches/draws.py checks them on random designs.
pub fn rounding(condition: Condition, rows: usize) -> f32 {
    // The further rows allow for the dither. They also turn away the moments that `Powers` keeps
    // apart, but that double precision calls collinear.
    let bias = (rows as f32 * (rows + 6000) as f32 * condition.inverse).sqrt();
    4e-6 + 4e-7 * condition.inflation + 4e-8 * bias
}

impl Statistics {
    /// `matrices` is the relative error of the expected products.
    pub fn error(&self, lane: usize, rows: usize, sensitivity: f32, matrices: f32) -> f32 {
        let moments =
            rounding(self.conditions[lane], rows) + 2.0 * self.steps.0[lane] * sensitivity;
        relative_error(self.values.0[lane], moments * self.gains[lane])
            + matrices * self.gains[lane]
    }

    fn magnify(&mut self, gains: [f32; BATCH]) {
        self.gains
            .iter_mut()
            .zip(gains)
            .for_each(|(own, gain)| *own *= gain);
    }
}

impl Test {
    /// Asks `pass` for what it needs. `None` for a form that is not covered.
    pub fn new(
        pass: &mut Pass,
        all: &[Block],
        (form, blocks): &(Form, Vec<usize>),
        survey: &Survey,
    ) -> Option<Self> {
        let product = match form {
            Form::Expected | Form::Robust => Product::Expected,
            Form::Opg => Product::Observed,
            _ => return None,
        };
        let needs_own = *form == Form::Expected && survey.sampling_weights;
        Some(Self {
            form: *form,
            moments: pass.vector(all, blocks),
            products: pass.matrix(all, blocks, product),
            own: needs_own.then(|| pass.matrix(all, blocks, Product::Own)),
            blocks: blocks.clone(),
        })
    }

    pub fn expected_products(&self) -> impl Iterator<Item = &Places> {
        let products = (self.form != Form::Opg).then_some(&self.products);
        products.into_iter().chain(&self.own)
    }

    pub fn evaluate(
        &self,
        at: At,
        sums: &[Pack],
        survey: &Survey,
        factors: &mut Ldl,
    ) -> Statistics {
        let (scores, moments) = (at.parameters.len(), self.moments.gather(sums));
        self.products.factor(sums, factors);
        let [steps, values] = factors.quadratic_parts(scores, &mut moments.clone());
        let mut found = Statistics {
            values,
            steps: Pack(steps.0.map(f32::sqrt)),
            conditions: factors.conditions(),
            gains: [1.0; BATCH],
        };
        if self.form != Form::Robust && survey.is_plain() {
            return found;
        }
        let mut map = factors.whitening(scores);
        if let Some(own) = &self.own {
            factors.refactor(map.len(), project(&map, &own.gather(sums)).into_iter());
            found.magnify(factors.conditions().map(|own| own.inflation));
            map = product(&factors.whitening(0), &map);
        }
        let mut contrast: Vec<Pack> = map.iter().map(|row| dot(row, &moments)).collect();
        let observed = || Observed::new(at, &self.blocks, &map, survey.clusters.as_ref());
        found.values = if self.form == Form::Robust {
            factors.refactor(map.len(), observed().by_cluster.into_iter());
            found.magnify(
                factors
                    .conditions()
                    .map(|c| (c.inverse.max(1.0) * c.inflation).sqrt()),
            );
            factors.quadratic_parts(0, &mut contrast)[1]
        } else if survey.clusters.is_some() {
            observed().expected_form(contrast)
        } else {
            dot(&contrast, &contrast)
        };
        found
    }
}

/// Of two matrices, stored by rows.
fn product(left: &[Vec<Pack>], right: &[Vec<Pack>]) -> Vec<Vec<Pack>> {
    let column = |j| right.iter().map(|row: &Vec<Pack>| row[j]).collect();
    let columns: Vec<Vec<Pack>> = (0..right[0].len()).map(column).collect();
    let times = |row: &Vec<Pack>| columns.iter().map(|column| dot(row, column)).collect();
    left.iter().map(times).collect()
}

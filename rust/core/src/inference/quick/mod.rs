//! The bootstrap of the commonest tests, on sixteen draws at once in single precision.
//!
//! It draws the samples that `Sampler` draws, and bounds each statistic's error. A draw that it
//! cannot vouch for is left to double precision, and so is a battery or a model that it does not
//! cover. Batches are always whole, so a draw's value depends on the seed and its index alone.

mod clustered;
mod expansion;
mod newton;
mod pass;
mod rows;
mod samples;
mod statistic;
mod table;
#[cfg(test)]
mod tests;

use expansion::Expansion;
use newton::{Newton, SHORT_REACH};
use pass::{At, Pass, Product, Purpose, Rooms};
use samples::Samples;
use statistic::{Test, relative_error, rounding};
use table::Table;

use super::moments::Battery;
use crate::Vector;
use crate::model::survey::{Dependence, Survey};
use crate::numeric::batch::matrices::Ldl;
use crate::numeric::random::Stream;
use crate::numeric::vector::{BATCH, Pack};

/// No statistic that is vouched for has a larger relative error.
pub const TOLERANCE: f64 = 1e-3;
/// Beyond any of these, so many draws would be done twice that nothing is gained.
const MOST_COLUMNS: usize = 100;
const LONGEST_REACH: f32 = 2.0;

pub struct Quick<'a> {
    table: Table,
    survey: &'a Survey,
    dependence: Dependence<'a>,
    newton: Newton,
    pass: Pass,
    tests: Vec<Test>,
    rooms: Rooms,
}

impl<'a> Quick<'a> {
    pub fn new(battery: &Battery<'a>, theta: &Vector, dependence: Dependence<'a>) -> Option<Self> {
        let (outline, survey) = (battery.outline()?, battery.survey);
        let widths = outline
            .blocks
            .iter()
            .map(|(_, panel)| panel.map_or(1, |panel| panel.width()));
        let has_fixed_weights = outline.unit_weights || survey.sampling_weights;
        if widths.sum::<usize>() > MOST_COLUMNS || survey.informative || !has_fixed_weights {
            return None;
        }
        let (table, mut pass) = (
            Table::new(battery.model, theta, &outline),
            Pass::new(Purpose::Test),
        );
        let test = |test| Test::new(&mut pass, &table.blocks, test, survey);
        let tests: Vec<Test> = outline.tests.iter().map(test).collect::<Option<_>>()?;

        // Each test's expected products at the start, and last those of the scores.
        let (mut preview, rooms, mut factors) =
            (Pass::new(Purpose::Test), Rooms::default(), Ldl::default());
        let chosen = outline
            .tests
            .iter()
            .map(|(_, blocks)| &blocks[..])
            .chain([&[0, 1][..table.scores]]);
        let matrices: Vec<_> = chosen
            .map(|blocks| preview.matrix(&table.blocks, blocks, Product::Expected))
            .collect();
        let parameters = &vec![Pack::default(); table.parameters()];
        let start = At {
            table: &table,
            errors: &[],
            parameters,
            rooms: &rooms,
        };
        let sums = preview.run(start);
        for matrix in matrices {
            matrix.factor(&sums, &mut factors);
            // The draws vary about this matrix, so it must leave room for the smaller statistics.
            let error = relative_error(0.25, rounding(factors.conditions()[0], table.rows));
            if f64::from(error) > TOLERANCE {
                return None;
            }
        }
        let newton = Newton::new(&table, factors);
        let matrices: Vec<_> = tests.iter().flat_map(Test::expected_products).collect();
        if newton.reach < SHORT_REACH && !matrices.is_empty() {
            let expansion = Expansion::new(&pass, start, &newton.variances, &matrices);
            // Dependent rows move the estimates further, and their draws must still pass.
            let room = if survey.is_plain() { 4.0 } else { 16.0 };
            let is_close = f64::from(expansion.typical_error()) < TOLERANCE / room;
            pass.expansion = is_close.then_some(expansion);
        }
        (newton.reach < LONGEST_REACH).then_some(Self {
            table,
            survey,
            dependence,
            newton,
            pass,
            tests,
            rooms,
        })
    }

    pub fn workspace(&self) -> Samples {
        Samples::new(&self.table, self.dependence)
    }

    /// Fills a row of `out` for each draw from `first` on, with NaN for what it cannot vouch for.
    pub fn evaluate(&self, seed: u64, first: usize, samples: &mut Samples, out: &mut [f64]) {
        let table = &self.table;
        samples.draw(table, self.dependence, |lane| {
            Stream::new(seed, (first + lane) as u64)
        });
        let mut sound = std::array::from_fn(|lane| samples.is_identified(table, lane));
        let parameters = &vec![Pack::default(); table.parameters()];
        let start = At {
            table,
            errors: samples.errors(),
            parameters,
            rooms: &self.rooms,
        };
        let parameters = &self.newton.fit(start, &mut sound);
        let (at, mut factors) = (
            At {
                parameters,
                ..start
            },
            Ldl::default(),
        );
        let sums = self.pass.run(at);
        let expansion = self.pass.expansion.as_ref();
        let matrices = expansion.map_or([0.0; BATCH], |series| series.errors(parameters));
        for (number, test) in self.tests.iter().enumerate() {
            let found = test.evaluate(at, &sums, self.survey, &mut factors);
            for (lane, row) in out.chunks_exact_mut(self.tests.len()).enumerate() {
                let error = found.error(lane, table.rows, self.newton.sensitivity, matrices[lane]);
                let is_good = sound[lane] && f64::from(error) < TOLERANCE;
                row[number] = if is_good {
                    found.values.0[lane].into()
                } else {
                    f64::NAN
                };
            }
        }
    }
}

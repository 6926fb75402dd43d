//! The parametric bootstrap. Draw i is a pure function of the seed and i.

use super::moments::{self, Battery, Workspace};
use super::quick::{Quick, TOLERANCE};
use super::selection_moments::Variance;
use super::selection_survey::{self, Normality};
use super::verdict::Statistic;
use crate::model::censored::Censored;
use crate::model::likelihood::index_of;
use crate::model::limits::Outcome;
use crate::model::sampler::{Draw, Sampler};
use crate::model::selection::{Sample, Selection};
use crate::model::survey::Dependence;
use crate::model::two_step::TwoStep;
use crate::numeric::memory;
use crate::numeric::panel::Panel;
use crate::numeric::parallel;
use crate::numeric::precision::Precision;
use crate::numeric::random::Stream;
use crate::numeric::vector::BATCH;
use crate::{Result, Vector};

#[derive(Clone, Copy)]
pub struct Bootstrap {
    pub reps: usize,
    pub seed: u64,
    /// False inside a replication of a study, which has its own threads and its own count.
    pub top_level: bool,
}

fn measure<'a>(battery: &Battery<'a>, own: &mut Workspace<'a>, draw: &Draw, row: &mut [f64]) {
    let weights = draw.weights.as_ref().unwrap_or(&battery.model.weights);
    let statistics = battery.evaluate_weighted(&draw.outcome, weights, &draw.theta, own);
    row.iter_mut()
        .zip(statistics)
        .for_each(|(cell, statistic)| *cell = statistic.value);
}

impl Bootstrap {
    /// A table with a row a draw, in which `measure` fills `width` statistics of each refitted
    /// sample. What fails is NaN. No row may stand for several.
    pub fn run<W>(
        &self,
        (model, theta): (&Censored, &Vector),
        width: usize,
        workspace: impl Fn() -> W + Sync,
        measure: impl Fn(&mut W, &Draw, &mut Stream, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        if self.reps * width == 0 {
            return Ok(Vec::new());
        }
        self.run_with(&Sampler::new(model, theta), width, workspace, measure)
    }

    /// The same from a sampler, whose errors may be dependent.
    pub fn run_with<W>(
        &self,
        sampler: &Sampler,
        width: usize,
        workspace: impl Fn() -> W + Sync,
        measure: impl Fn(&mut W, &Draw, &mut Stream, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let workspace = || (sampler.workspace(), workspace());
        let replicate = |(draw, own): &mut (Draw, W), stream: &mut Stream, row: &mut [f64]| {
            sampler.draw(stream, draw);
            if sampler.refit(draw).is_ok() {
                measure(own, draw, stream, row);
            }
        };
        self.table(sampler.model.rows(), width, workspace, replicate)
    }

    /// The same for any model, whose samples of so many rows `replicate` draws and fits.
    pub fn table<W>(
        &self,
        rows: usize,
        width: usize,
        workspace: impl Fn() -> W + Sync,
        replicate: impl Fn(&mut W, &mut Stream, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let mut table = memory::table(self.reps, width);
        if table.is_empty() {
            return Ok(table);
        }
        let replicate = |own: &mut W, index: usize, row: &mut [f64]| {
            replicate(own, &mut Stream::new(self.seed, index as u64), row);
        };
        if self.top_level {
            let batch = (8192 / rows).clamp(1, self.reps.div_ceil(64));
            parallel::replicate(&mut table, width, batch, workspace, replicate);
        } else {
            let mut own = workspace();
            for (index, row) in table.chunks_exact_mut(width).enumerate() {
                parallel::checkpoint()?;
                replicate(&mut own, index, row);
            }
        }
        parallel::checkpoint().map(|()| table)
    }

    /// Under the battery's survey, whose dependence is estimated from `outcome`. Every draw that is
    /// near one of the `observed` statistics is exact, and so are their p-values.
    pub fn moment_tests(
        &self,
        battery: &Battery,
        outcome: &Outcome,
        theta: &Vector,
        observed: &[Statistic],
    ) -> Result<Vec<f64>> {
        let width = battery.len();
        if self.reps * width == 0 {
            return Ok(Vec::new());
        }
        let dependence = moments::dependence(battery.model, outcome, theta, battery.survey)?;
        let sampler = || {
            let sampler = Sampler::new(battery.model, theta).within(dependence);
            if battery.survey.informative {
                sampler.oversampled(outcome)
            } else {
                sampler
            }
        };
        let workspace = || battery.workspace(Precision::Draw);
        // A user's battery has a joint p-value, which ranks the draws among themselves.
        let may_round = if self.top_level {
            width == 1
        } else {
            self.reps > BATCH / 2
        };
        let Some(quick) = may_round
            .then(|| Quick::new(battery, theta, dependence))
            .flatten()
        else {
            return self.run_with(&sampler(), width, workspace, |own, draw, _, row| {
                measure(battery, own, draw, row)
            });
        };
        let is_settled = |(value, observed): (&f64, &Statistic)| {
            (value - observed.value).abs() > TOLERANCE * observed.value
                || (observed.value.is_nan() && !value.is_nan())
        };
        let replicate = |(samples, exact): &mut (_, Option<_>), first: usize, rows: &mut [f64]| {
            quick.evaluate(self.seed, first, samples, rows);
            for (index, row) in (first..).zip(rows.chunks_exact_mut(width)) {
                if row.iter().zip(observed).all(is_settled) || parallel::checkpoint().is_err() {
                    continue;
                }
                let (draw, own, sampler) = exact.get_or_insert_with(|| {
                    let sampler = sampler();
                    (sampler.workspace(), workspace(), sampler)
                });
                sampler.draw(&mut Stream::new(self.seed, index as u64), draw);
                match sampler.refit(draw) {
                    Ok(()) => measure(battery, own, draw, row),
                    Err(_) => row.fill(f64::NAN),
                }
            }
        };
        let (mut table, workspace) = (memory::table(self.reps, width), || {
            (quick.workspace(), None)
        });
        if self.top_level {
            parallel::replicate_batches(&mut table, width, BATCH, workspace, replicate);
        } else {
            let mut own = workspace();
            for (number, rows) in table.chunks_mut(BATCH * width).enumerate() {
                parallel::checkpoint()?;
                replicate(&mut own, number * BATCH, rows);
            }
        }
        parallel::checkpoint().map(|()| table)
    }

    /// The normality tests of a Heckman model, then the tests of its probit. Needs |rho| < 1.
    pub fn selection_tests(
        &self,
        model: &Selection,
        fit: &TwoStep,
        variances: &[Variance],
        probit: &Battery,
    ) -> Result<Vec<f64>> {
        self.selection_draws(model, fit, variances, probit, Default::default())
    }

    /// The same under the battery's survey.
    pub fn selection_survey_tests(
        &self,
        sample: &Sample,
        fit: &TwoStep,
        variances: &[Variance],
        probit: &Battery,
    ) -> Result<Vec<f64>> {
        if probit.survey.is_plain() || self.reps == 0 {
            return self.selection_tests(sample.model, fit, variances, probit);
        }
        let dependence = selection_survey::dependence(sample, fit, probit.survey)?;
        self.selection_draws(sample.model, fit, variances, probit, dependence)
    }

    fn selection_draws(
        &self,
        model: &Selection,
        fit: &TwoStep,
        variances: &[Variance],
        probit: &Battery,
        [of_selection, of_outcome]: [Dependence; 2],
    ) -> Result<Vec<f64>> {
        let mean = index_of(&model.x.q, fit.beta.as_slice());
        let own_spread = fit.sigma * (1.0 - fit.rho().powi(2)).sqrt();
        let workspace = || {
            (
                Panel::zeros(mean.rows(), 1),
                Normality::new(model, probit.survey, variances, Precision::Draw),
                probit.workspace(Precision::Draw),
            )
        };
        let width = variances.len() + probit.len();
        self.run_with(
            &Sampler::new(&model.probit, &fit.gamma).within(of_selection),
            width,
            workspace,
            |(y, normality, own), draw, stream, row| {
                of_outcome.fill_normal(stream, y.values_mut());
                for ((y, mean), error) in y
                    .values_mut()
                    .iter_mut()
                    .zip(mean.values())
                    .zip(draw.errors.values())
                {
                    *y = mean + fit.tau * error + own_spread * *y;
                }
                let sample = Sample {
                    model,
                    selected: &draw.outcome,
                    y,
                };
                let Ok(refit) = TwoStep::fit(&sample, &draw.theta) else {
                    return;
                };
                let of_probit = probit.evaluate(&draw.outcome, &draw.theta, own);
                let statistics = normality.evaluate(&sample, &refit).iter().chain(of_probit);
                row.iter_mut()
                    .zip(statistics)
                    .for_each(|(cell, statistic)| *cell = statistic.value);
            },
        )
    }
}

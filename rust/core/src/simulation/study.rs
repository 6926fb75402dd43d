//! The replication loop. Replication i is a pure function of the seed and i.

use std::ops::Range;

use super::designs::{Data, Design, Observation, SelectionEquation};
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::{self, Estimates};
use crate::inference::moments::{Battery, MomentTest};
use crate::inference::selection_moments::{self, Sums, Variance};
use crate::inference::verdict::Statistic;
use crate::model::censored::Censored;
use crate::model::limits::Outcome;
use crate::model::selection::{Sample, Selection};
use crate::model::two_step::TwoStep;
use crate::numeric::panel::Panel;
use crate::numeric::parallel;
use crate::numeric::precision::Precision;
use crate::numeric::random::Stream;
use crate::robust::hausman::{Moments, Tobit, symmetry};
use crate::robust::{self, LeftCensored, RobustFit};
use crate::{Error, Matrix, Result};

pub enum Test {
    /// Where the regressors are redrawn, its variables are products of their powers: a list of
    /// exponents for each. In a selection model it tests the probit.
    Moment(MomentTest, Option<Vec<Vec<i32>>>),
    Selection(Variance),
    Symmetry {
        against_clad: bool,
    },
    Hausman(robust::Estimator, Moments),
}

#[derive(Clone, Copy)]
pub enum Estimator {
    MaximumLikelihood,
    TwoStep,
    Robust(robust::Estimator),
}

pub struct Study<'a> {
    pub design: &'a Design,
    pub tests: Vec<Test>,
    pub estimators: Vec<Estimator>,
    /// How many parameters the model has; an estimator with fewer leaves the last ones NaN.
    pub parameters: usize,
    pub bootstrap: usize,
    pub seed: u64,
}

/// One replication's results: 1 once it is finished, each test's statistic and p-value, then each
/// estimator's estimates and standard errors. What failed is NaN.
struct Row<'a> {
    tests: &'a mut [f64],
    estimates: &'a mut [f64],
    parameters: usize,
}

impl Row<'_> {
    fn set_test(
        &mut self,
        number: usize,
        statistic: Statistic,
        draws: Option<(&[f64], usize, usize)>,
    ) {
        self.tests[2 * number] = statistic.value;
        self.tests[2 * number + 1] = match draws {
            Some((table, column, width)) => {
                statistic.bootstrap_pvalue(table.iter().skip(column).step_by(width).copied())
            }
            // A negative Hessian statistic is a result, and one that does not reject.
            None if statistic.df > 0 && statistic.value < 0.0 => 1.0,
            None => statistic.asymptotic_pvalue(),
        };
    }

    fn set_estimates(&mut self, number: usize, Estimates { params, cov }: Estimates) {
        let (values, errors) =
            self.estimates[2 * number * self.parameters..].split_at_mut(self.parameters);
        for j in 0..params.len().min(self.parameters) {
            (values[j], errors[j]) = (params[j], cov[(j, j)].sqrt());
        }
    }
}

fn full_rank(found: usize, x: &Matrix) -> Result<()> {
    if found == x.ncols() {
        Ok(())
    } else {
        Err(Error::Unidentified("The regressors are collinear.".into()))
    }
}

impl Study<'_> {
    pub fn width(&self) -> usize {
        1 + 2 * self.tests.len() + 2 * self.estimators.len() * self.parameters
    }

    /// A row for each replication in the range. When stopped, the unfinished rows start with NaN.
    pub fn run(&self, replications: Range<usize>) -> Vec<f64> {
        let mut table = vec![f64::NAN; replications.len() * self.width()];
        parallel::replicate(
            &mut table,
            self.width(),
            1,
            || (),
            |(), offset, cells| {
                let mut stream = Stream::new(self.seed, (replications.start + offset) as u64);
                let (tests, estimates) = cells[1..].split_at_mut(2 * self.tests.len());
                let (data, row) = (
                    self.design.draw(&mut stream),
                    Row {
                        tests,
                        estimates,
                        parameters: self.parameters,
                    },
                );
                // A sample that cannot be fitted leaves NaN, which is how failures are counted.
                let _ = self.analyse(&data, &mut stream, row);
                if parallel::checkpoint().is_ok() {
                    cells[0] = 1.0;
                }
            },
        );
        table
    }

    /// The moment tests on these regressors, and their numbers among all tests.
    fn moment_tests(&self, x: &Matrix) -> (Vec<usize>, Vec<MomentTest>) {
        let build = |(number, test): (usize, &Test)| {
            let Test::Moment(test, exponents) = test else {
                return None;
            };
            let mut test = test.clone();
            if let Some(exponents) = exponents {
                let product = |row, j: usize| {
                    x.row(row)
                        .iter()
                        .zip(&exponents[j])
                        .map(|(x, &power)| x.powi(power))
                        .product()
                };
                test.variables = Some(Panel::from_matrix(&Matrix::from_fn(
                    x.nrows(),
                    exponents.len(),
                    product,
                )));
            }
            Some((number, test))
        };
        self.tests.iter().enumerate().filter_map(build).unzip()
    }

    fn analyse(&self, data: &Data, stream: &mut Stream, row: Row) -> Result<()> {
        let bootstrap = Bootstrap {
            reps: self.bootstrap,
            seed: stream.seed(),
            top_level: false,
        };
        let (x, weights) = (
            Panel::from_matrix(&data.x),
            Panel::constant(data.x.nrows(), 1.0),
        );
        let model = match &self.design.observation {
            Observation::Censored(limits, scale) => Censored::tobit(
                x,
                scale.as_ref().map(Panel::from_matrix),
                limits.clone(),
                weights,
            )?,
            Observation::Binary(scale) => {
                Censored::probit(x, scale.as_ref().map(Panel::from_matrix), weights)?
            }
            Observation::Selected(equation) => {
                return self.analyse_selection(data, equation, &bootstrap, row);
            }
        };
        full_rank(model.x.width(), &data.x)?;
        self.analyse_censored(data, &model, &bootstrap, row)
    }

    fn analyse_censored(
        &self,
        data: &Data,
        model: &Censored,
        bootstrap: &Bootstrap,
        mut row: Row,
    ) -> Result<()> {
        let outcome = Outcome::censor(data.latent.as_slice(), &model.limits);
        let fit = model.fit(&outcome)?;
        let resampled = self.bootstrap > 0;
        let (numbers, tests) = self.moment_tests(&data.x);
        let battery = Battery::new(model, &tests)?;
        let draws = bootstrap.moment_tests(&battery, &fit.theta)?;
        for (j, &statistic) in battery
            .evaluate(
                &outcome,
                &fit.theta,
                &mut battery.workspace(Precision::Full),
            )
            .iter()
            .enumerate()
        {
            row.set_test(
                numbers[j],
                statistic,
                resampled.then_some((&draws, j, tests.len())),
            );
        }

        let mut robust = RobustFits {
            model,
            outcome: &outcome,
            seed: bootstrap.seed,
            sample: None,
            fits: Vec::new(),
        };
        let tobit = Tobit {
            model,
            outcome: &outcome,
            theta: &fit.theta,
        };
        for (number, test) in self.tests.iter().enumerate() {
            let (statistic, draws) = match *test {
                Test::Symmetry { against_clad } => {
                    let scls = robust.get(robust::Estimator::Scls);
                    (
                        scls.and_then(|(sample, scls)| {
                            symmetry(sample, scls, against_clad, bootstrap.seed).ok()
                        }),
                        None,
                    )
                }
                Test::Hausman(estimator, moments) => (
                    robust
                        .get(estimator)
                        .and_then(|(sample, other)| tobit.hausman(sample, other, moments).ok()),
                    resampled
                        .then(|| tobit.hausman_draws(estimator, moments, bootstrap))
                        .transpose()?,
                ),
                _ => continue,
            };
            row.set_test(
                number,
                statistic.unwrap_or(Statistic::FAILED),
                draws.as_deref().map(|draws| (draws, 0, 1)),
            );
        }
        for (number, estimator) in self.estimators.iter().enumerate() {
            let estimates = match *estimator {
                Estimator::Robust(estimator) => robust
                    .get(estimator)
                    .filter(|(_, fit)| fit.influence.is_some())
                    .map(|(_, fit)| fit.estimates(&model.x, None)),
                _ => estimates::censored(model, &outcome, &fit, &Covariance::INFORMATION).ok(),
            };
            estimates
                .into_iter()
                .for_each(|estimates| row.set_estimates(number, estimates));
        }
        Ok(())
    }

    fn analyse_selection(
        &self,
        data: &Data,
        equation: &SelectionEquation,
        bootstrap: &Bootstrap,
        mut row: Row,
    ) -> Result<()> {
        let selected = Outcome::binary(
            data.selection
                .as_ref()
                .map_or(&[], |index| index.as_slice()),
        );
        let (x, z) = (Panel::from_matrix(&data.x), Panel::from_matrix(&equation.z));
        let model = Selection::new(x, z, &selected, Panel::constant(data.x.nrows(), 1.0))?;
        full_rank(model.x.width(), &data.x)?;
        let y = Panel::from_values(data.latent.as_slice());
        let (sample, probit) = (
            Sample {
                model: &model,
                selected: &selected,
                y: &y,
            },
            model.probit.fit(&selected)?,
        );
        let two_step = TwoStep::fit(&sample, &probit.theta)?;
        for (number, estimator) in self.estimators.iter().enumerate() {
            let estimates = match estimator {
                Estimator::TwoStep => {
                    estimates::two_step(&sample, &two_step, &probit, &Covariance::INFORMATION)
                }
                _ => sample
                    .maximum_likelihood(&probit.theta)
                    .and_then(|fit| estimates::heckman_ml(&sample, &fit, &Covariance::INFORMATION)),
            };
            estimates
                .into_iter()
                .for_each(|estimates| row.set_estimates(number, estimates));
        }

        let normality = self
            .tests
            .iter()
            .enumerate()
            .filter_map(|(number, test)| match test {
                Test::Selection(variance) => Some((number, *variance)),
                _ => None,
            });
        let (mut numbers, variances): (Vec<usize>, Vec<Variance>) = normality.unzip();
        let (probit_numbers, tests) = self.moment_tests(&equation.z);
        numbers.extend(probit_numbers);
        let battery = Battery::new(&model.probit, &tests)?;
        let sums = Sums::new(
            &sample,
            &two_step,
            Precision::Full,
            &mut selection_moments::scratch(),
        );
        let mut statistics: Vec<Statistic> = variances
            .iter()
            .map(|&variance| sums.normality(variance))
            .collect();
        statistics.extend(battery.evaluate(
            &selected,
            &probit.theta,
            &mut battery.workspace(Precision::Full),
        ));
        // With rho out of range there are no draws, and so no bootstrap p-value.
        let draws = if two_step.rho().abs() < 1.0 {
            bootstrap.selection_tests(&model, &two_step, &variances, &battery)?
        } else {
            Vec::new()
        };
        for (j, &statistic) in statistics.iter().enumerate() {
            row.set_test(
                numbers[j],
                statistic,
                (self.bootstrap > 0).then_some((&draws, j, numbers.len())),
            );
        }
        Ok(())
    }
}

/// The robust fits of one sample, each made once.
struct RobustFits<'a> {
    model: &'a Censored,
    outcome: &'a Outcome,
    seed: u64,
    sample: Option<LeftCensored>,
    fits: Vec<(robust::Estimator, Option<RobustFit>)>,
}

impl RobustFits<'_> {
    fn get(&mut self, estimator: robust::Estimator) -> Option<(&LeftCensored, &RobustFit)> {
        if self.sample.is_none() {
            self.sample = LeftCensored::new(self.model, self.outcome).ok();
        }
        let sample = self.sample.as_ref()?;
        let place = self
            .fits
            .iter()
            .position(|(known, _)| *known == estimator)
            .unwrap_or_else(|| {
                self.fits
                    .push((estimator, estimator.fit(sample, self.seed).ok()));
                self.fits.len() - 1
            });
        Some((sample, self.fits[place].1.as_ref()?))
    }
}

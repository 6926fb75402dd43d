//! The replication loop. Replication i is a pure function of the seed and i.

use std::ops::Range;

use super::design::Design;
use crate::fit::{self, Fit};
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::Covariance;
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::model::contract::{Data, Options, Setting};
use crate::numeric::memory;
use crate::numeric::panel::Panel;
use crate::numeric::parallel;
use crate::numeric::random::Stream;
use crate::{Error, Matrix, Result};

/// A model of the catalogue, and its options.
pub type Recipe = (String, Options);

pub enum Test {
    /// Of the design's own model. Where the regressors are redrawn, its variables are products of
    /// their powers: a list of exponents for each.
    Own(Request, Option<Vec<Vec<i32>>>),
    /// Of another fit to the same sample.
    Other(Recipe, Request),
    /// Against another fit, by a method.
    Hausman(Recipe, String),
}

pub struct Study<'a> {
    pub design: &'a Design,
    pub tests: Vec<Test>,
    /// `None` is the design's own model.
    pub estimators: Vec<Option<Recipe>>,
    /// How many parameters the model has; an estimator with fewer leaves the last ones NaN.
    pub parameters: usize,
    pub covariance: Covariance<'a>,
    pub bootstrap: usize,
    /// Keeps each test's one draw in the place of its p-value, for the caller to pool.
    pub warp: bool,
    pub seed: u64,
}

/// One replication's results: 1 once it is finished, each test's statistic and p-value, then each
/// estimator's estimates and standard errors, and at warp speed the statistics' sizes. What failed
/// is NaN.
struct Row<'a> {
    tests: &'a mut [f64],
    estimates: &'a mut [f64],
    sizes: &'a mut [f64],
    parameters: usize,
    resampled: bool,
}

impl Row<'_> {
    fn set_tests(&mut self, numbers: &[usize], tested: &Tested) {
        for (j, (number, statistic)) in numbers.iter().zip(&tested.statistics).enumerate() {
            self.tests[2 * number] = statistic.value;
            self.tests[2 * number + 1] = if let Some(size) = self.sizes.get_mut(*number) {
                let draw = tested.draws_of(j).next();
                *size = draw.map_or(f64::NAN, |_| statistic.size(statistic.value));
                draw.map_or(f64::NAN, |draw| statistic.size(draw))
            } else if self.resampled {
                statistic.bootstrap_pvalue(tested.draws_of(j))
            } else if statistic.df > 0 && statistic.value < 0.0 {
                // A negative Hessian statistic is a result, and one that does not reject.
                1.0
            } else {
                statistic.asymptotic_pvalue()
            };
        }
    }

    fn set_estimates(&mut self, number: usize, Estimates { params, cov, .. }: Estimates) {
        let (values, errors) =
            self.estimates[2 * number * self.parameters..].split_at_mut(self.parameters);
        for j in 0..params.len().min(self.parameters) {
            (values[j], errors[j]) = (params[j], cov[(j, j)].sqrt());
        }
    }
}

fn products_of_powers(x: &Matrix, exponents: &[Vec<i32>]) -> Panel {
    Panel::from_matrix(&Matrix::from_fn(x.nrows(), exponents.len(), |row, j| {
        let row = x.row(row);
        let factors = row.iter().zip(&exponents[j]);
        factors.map(|(x, &power)| x.powi(power)).product()
    }))
}

/// The further fits of one sample, each made once.
struct OtherFits<'a> {
    data: Option<Data>,
    seed: u64,
    /// The weights are sampling weights.
    sampled: bool,
    fits: Vec<(&'a Recipe, Option<Box<dyn Fit>>)>,
}

impl<'a> OtherFits<'a> {
    fn get(&mut self, recipe: &'a Recipe) -> Option<&dyn Fit> {
        if self.fits.iter().all(|(known, _)| *known != recipe) {
            let options = recipe.1.clone().with("seed", Setting::Whole(self.seed));
            let options = options.with("sampled", Setting::Whole(self.sampled.into()));
            let fit = fit::fit(&recipe.0, self.data.clone()?, &options);
            self.fits.push((recipe, fit.ok()));
        }
        let (_, fit) = self.fits.iter().find(|(known, _)| *known == recipe)?;
        fit.as_deref()
    }
}

impl Study<'_> {
    pub fn width(&self) -> usize {
        1 + 2 * self.tests.len() + 2 * self.estimators.len() * self.parameters + self.sizes()
    }

    fn sizes(&self) -> usize {
        if self.warp { self.tests.len() } else { 0 }
    }

    /// A row for each replication in the range. When stopped, the unfinished rows start with NaN.
    pub fn run(&self, replications: Range<usize>) -> Vec<f64> {
        let mut table = memory::table(replications.len(), self.width());
        let replicate = |(): &mut (), offset, cells: &mut [f64]| {
            let mut stream = Stream::new(self.seed, (replications.start + offset) as u64);
            let (tests, rest) = cells[1..].split_at_mut(2 * self.tests.len());
            let (estimates, sizes) = rest.split_at_mut(rest.len() - self.sizes());
            let row = Row {
                tests,
                estimates,
                sizes,
                parameters: self.parameters,
                resampled: self.bootstrap > 0,
            };
            // A sample that cannot be fitted leaves NaN, which is how failures are counted.
            let _ = self.analyse(&mut stream, row);
            if parallel::checkpoint().is_ok() {
                cells[0] = 1.0;
            }
        };
        parallel::replicate(&mut table, self.width(), 1, || (), replicate);
        table
    }

    /// The tests of the design's own model on these regressors, and their numbers among all tests.
    fn own_tests(&self, x: &Panel) -> (Vec<usize>, Vec<Request>) {
        let build = |(number, test): (usize, &Test)| {
            let Test::Own(request, exponents) = test else {
                return None;
            };
            let mut request = request.clone();
            if let Some(exponents) = exponents {
                request.variables = Some(products_of_powers(&x.to_matrix(), exponents));
            }
            Some((number, request))
        };
        self.tests.iter().enumerate().filter_map(build).unzip()
    }

    fn analyse(&self, stream: &mut Stream, mut row: Row) -> Result<()> {
        let (data, survey) = (self.design.draw(stream)?, &self.design.survey);
        let bootstrap = Bootstrap {
            reps: self.bootstrap,
            seed: stream.seed(),
            top_level: false,
        };
        let ((numbers, requests), width) = (self.own_tests(&data.x), data.x.width());
        let has_others =
            numbers.len() < self.tests.len() || self.estimators.iter().any(Option::is_some);
        let mut others = OtherFits {
            data: has_others.then(|| data.clone()),
            seed: bootstrap.seed,
            sampled: survey.sampling_weights,
            fits: Vec::new(),
        };
        let own = fit::fit(&self.design.model, data, &self.design.options)?;
        if own.rank() < width {
            return Err(Error::Unidentified("The regressors are collinear.".into()));
        }
        if !requests.is_empty() {
            row.set_tests(&numbers, &own.test(&requests, survey, &bootstrap)?);
        }
        for (number, test) in self.tests.iter().enumerate() {
            let tested = match test {
                Test::Own(..) => None,
                Test::Other(recipe, request) => others
                    .get(recipe)
                    .map(|other| other.test(std::slice::from_ref(request), survey, &bootstrap)),
                Test::Hausman(recipe, method) => others
                    .get(recipe)
                    .map(|other| own.hausman(other, method, survey, &bootstrap)),
            };
            if let Some(Ok(tested)) = tested {
                row.set_tests(&[number], &tested);
            }
        }
        for (number, recipe) in self.estimators.iter().enumerate() {
            let fit = recipe.as_ref().map_or(Some(&*own), |r| others.get(r));
            let identified = fit.filter(|fit| fit.number("identified") != Some(0.0));
            if let Some(Ok(found)) = identified.map(|fit| fit.estimates(&self.covariance)) {
                row.set_estimates(number, found);
            }
        }
        Ok(())
    }
}

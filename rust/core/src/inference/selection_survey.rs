//! The Heckman normality test for any survey, and the errors of its bootstrap.

use super::clustered::{ClusterSums, check_count, expected_form};
use super::covariance::transform;
use super::moments;
use super::selection_moments::{self, Sums, Variance};
use super::verdict::Statistic;
use crate::Result;
use crate::model::likelihood::index_of;
use crate::model::selection::{Sample, Selection};
use crate::model::survey::{Dependence, Survey};
use crate::model::two_step::TwoStep;
use crate::numeric::normal::scalar::hazard;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::precision::Precision;

/// One thread's memory for the test.
pub struct Normality<'a> {
    survey: &'a Survey,
    variances: &'a [Variance],
    precision: Precision,
    scratch: Scratch,
    /// Of the sampling weights.
    squares: Option<Panel>,
    observed: Option<(ClusterSums<'a>, Scratch)>,
    statistics: Vec<Statistic>,
}

impl<'a> Normality<'a> {
    pub fn new(
        model: &Selection,
        survey: &'a Survey,
        variances: &'a [Variance],
        precision: Precision,
    ) -> Self {
        let columns = model.x.width() + 4 + model.probit.x.width();
        let squares = || {
            let weights = model.probit.weights.unpadded().iter();
            Panel::from_values(&weights.map(|weight| weight * weight).collect::<Vec<_>>())
        };
        Self {
            survey,
            variances,
            precision,
            scratch: selection_moments::scratch(),
            squares: survey.sampling_weights.then(squares),
            observed: (survey.clusters.is_some() || variances.contains(&Variance::Robust))
                .then(|| (ClusterSums::new(survey, columns), Scratch::new(columns))),
            statistics: Vec::new(),
        }
    }

    /// A statistic for each variance.
    pub fn evaluate(&mut self, sample: &Sample, fit: &TwoStep) -> &[Statistic] {
        self.statistics.clear();
        if self.variances.is_empty() {
            return &self.statistics;
        }
        let (precision, scratch) = (self.precision, &mut self.scratch);
        let weights = &sample.model.probit.weights;
        let sums = Sums::weighted(
            sample,
            fit,
            precision,
            scratch,
            weights,
            self.observed.as_mut(),
        );
        let squared = (self.squares.as_ref())
            .map(|squares| Sums::weighted(sample, fit, precision, scratch, squares, None));
        for &variance in self.variances {
            let statistic = if self.survey.is_plain() && variance != Variance::Robust {
                Some(sums.normality(variance))
            } else {
                self.surveyed(&sums, squared.as_ref().unwrap_or(&sums), variance)
            };
            self.statistics.push(statistic.unwrap_or(Statistic::FAILED));
        }
        &self.statistics
    }

    fn surveyed(&self, sums: &Sums, own: &Sums, variance: Variance) -> Option<Statistic> {
        let map = sums.influence(variance)?;
        let all: Vec<usize> = (0..map.ncols()).collect();
        let observed = self.observed.as_ref().map(|(observed, _)| observed);
        if variance == Variance::Robust {
            check_count(self.survey, 2).ok()?;
            return Some(Statistic::wald(&sums.tested, &observed?.total(&map, &all)));
        }
        let own = transform(&map, &own.expected_products());
        let between = observed.map_or(&own * 0.0, |observed| observed.between(&map, &all));
        Some(expected_form(&sums.tested, &own, &between))
    }
}

/// Of the selection's error, and of the rest of the outcome's. Needs |rho| < 1.
pub fn dependence<'a>(
    sample: &Sample,
    fit: &TwoStep,
    survey: &'a Survey,
) -> Result<[Dependence<'a>; 2]> {
    let Sample { model, selected, y } = *sample;
    let first = moments::dependence(&model.probit, selected, &fit.gamma, survey)?;
    if survey.clusters.is_none() {
        return Ok([first; 2]);
    }
    let index = index_of(&model.probit.x.q, fit.gamma.as_slice());
    let mean = index_of(&model.x.q, fit.beta.as_slice());
    let (mut residuals, mut variances) = (Vec::new(), Vec::new());
    for (row, index) in index.unpadded().iter().enumerate() {
        let (mills, excess) = hazard(-index);
        residuals.push((y.values()[row] - mean.values()[row] - fit.tau * mills) / fit.sigma);
        variances.push(1.0 - mills * excess);
    }
    let weights = selected.weights_on(1.0, &model.probit.weights);
    let pairs = |values: &[f64]| survey.pair_sum(&weights, values);
    // To first order, selection shrinks the covariance of two rows' errors by their variances.
    let square = fit.rho().powi(2);
    let rest = pairs(&residuals) - square * first.correlation * pairs(&variances);
    let scale = (1.0 - square) * pairs(&vec![1.0; residuals.len()]);
    Ok([
        first,
        survey.dependence(crate::model::survey::solve(rest, |r| r * scale)),
    ])
}

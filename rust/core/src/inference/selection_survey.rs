//! The Heckman normality test for any survey, and the errors of its bootstrap.

use super::clustered::{robust_form, whitened_form};
use super::covariance::transform;
use super::moments;
use super::projected::Projected;
use super::selection_moments::{self, Sums, Variance};
use super::verdict::Statistic;
use crate::Result;
use crate::model::likelihood::index_of;
use crate::model::selection::{Sample, Selection};
use crate::model::survey::{Dependence, Survey};
use crate::model::two_step::TwoStep;
use crate::numeric::ldl::Ldl;
use crate::numeric::normal::scalar::hazard;
use crate::numeric::panel::{Columns, Panel, Scratch};
use crate::numeric::precision::Precision;

/// One thread's memory for the test.
pub struct Normality<'a> {
    survey: &'a Survey,
    variances: &'a [Variance],
    precision: Precision,
    scratch: Scratch,
    /// Of the sampling weights.
    squares: Option<Panel>,
    /// The rows' own terms, as `Sums::weighted` leaves them, and memory for their products.
    observed: Option<([Panel; 6], Projected<'a>)>,
    statistics: Vec<Statistic>,
}

impl<'a> Normality<'a> {
    pub fn new(
        model: &Selection,
        survey: &'a Survey,
        variances: &'a [Variance],
        precision: Precision,
    ) -> Self {
        let column = |_| Panel::zeros(model.probit.rows(), 1);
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
                .then(|| (std::array::from_fn(column), Projected::new(survey, 2))),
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
            self.observed.as_mut().map(|(kept, _)| kept),
        );
        let squared = (self.squares.as_ref())
            .map(|squares| Sums::weighted(sample, fit, precision, scratch, squares, None));
        for &variance in self.variances {
            let statistic = if self.survey.is_plain() && variance != Variance::Robust {
                Some(sums.normality(variance))
            } else {
                self.surveyed(
                    sample.model,
                    &sums,
                    squared.as_ref().unwrap_or(&sums),
                    variance,
                )
            };
            self.statistics.push(statistic.unwrap_or(Statistic::FAILED));
        }
        &self.statistics
    }

    fn surveyed(
        &mut self,
        model: &Selection,
        sums: &Sums,
        own: &Sums,
        variance: Variance,
    ) -> Option<Statistic> {
        let map = sums.influence(variance)?;
        let whitening = Ldl::definite(&transform(&map, &own.expected_products()))?.whitening(0);
        let (map, contrast) = (&whitening * map, whitening * &sums.tested);
        let Some((kept, projected)) = &mut self.observed else {
            return Some(Statistic::chi_squared(contrast.norm_squared(), 2));
        };
        projected.sum(&map, &model.probit.weights, |chunk, blocks| {
            let [first, second, third, fourth, mills, probit] =
                kept.each_ref().map(|own| own.part(chunk));
            let ones = Columns::ones(first.len());
            blocks.extend([
                (first, model.x.q.chunk(chunk)),
                (first, Columns::single(mills)),
                (second, ones),
                (third, ones),
                (fourth, ones),
                (probit, model.probit.x.q.chunk(chunk)),
            ]);
        });
        let observed = &projected.sums;
        Some(match variance {
            Variance::Robust => robust_form(self.survey, &contrast, &observed.by_cluster),
            _ => whitened_form(contrast, &observed.by_cluster - &observed.by_row),
        })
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

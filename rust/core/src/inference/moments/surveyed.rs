//! What clusters and sampling weights add to a battery.

use super::plan::{Battery, Block, Planned, Regressors};
use super::rows::Rows;
use super::statistic::Workspace;
use super::{Form, Hypothesis, Moment, MomentTest, Product};
use crate::inference::clustered::{Tested, robust_form, whitened_form};
use crate::inference::projected::Projected;
use crate::inference::verdict::Statistic;
use crate::model::censored::Censored;
use crate::model::limits::Outcome;
use crate::model::survey::{Dependence, Survey};
use crate::numeric::panel::{Columns, Panel};
use crate::numeric::precision::Precision;
use crate::numeric::products::multiply;
use crate::{Matrix, Result, Vector};

/// One thread's memory for the second pass over the rows.
pub(super) struct SecondPass<'a> {
    /// Each block's weighted moments, then the powers of the index if there are any.
    kept: Vec<Panel>,
    projected: Projected<'a>,
    /// By test, once it has been evaluated on this sample: what `observe` found.
    spreads: Vec<Option<Matrix>>,
}

impl<'a> Battery<'a> {
    /// Without clusters, the expected form has nothing to observe.
    fn observes(&self, test: &Planned) -> bool {
        test.form == Form::Robust || self.survey.clusters.is_some()
    }

    pub(super) fn second_pass(&self) -> Option<SecondPass<'a>> {
        let observing = self.tests.iter().filter(|test| self.observes(test));
        let most = observing
            .map(|test| test.picked.len() - self.score_columns)
            .max()?;
        let has_powers = self
            .blocks
            .iter()
            .any(|block| block.regressors == Regressors::Powers);
        let columns = self.blocks.len() + 2 * usize::from(has_powers);
        Some(SecondPass {
            kept: vec![Panel::zeros(self.model.rows(), 1); columns],
            projected: Projected::new(self.survey, most),
            spreads: vec![None; self.len()],
        })
    }

    pub(super) fn keep_moments(&self, own: &mut Workspace, weights: &[f64], chunk: usize) {
        let Some(SecondPass { kept, spreads, .. }) = &mut own.second else {
            return;
        };
        spreads.fill(None);
        let (moments, powers) = kept.split_at_mut(self.blocks.len());
        for (block, kept) in self.blocks.iter().zip(moments) {
            multiply(own.rows.moment(block.moment), weights, kept.part_mut(chunk));
            own.rows.rescale(block.moment, kept.part_mut(chunk));
        }
        for (j, kept) in powers.iter_mut().enumerate() {
            kept.part_mut(chunk)
                .copy_from_slice(own.rows.powers().column(j));
        }
    }

    /// The lower triangle of the observed products of `map`: by cluster for the robust form, and
    /// else between different rows.
    fn observe(
        &self,
        test: &Planned,
        map: &Matrix,
        weights: &Panel,
        second: &mut SecondPass,
    ) -> Matrix {
        let (moments, powers) = second.kept.split_at(self.blocks.len());
        let mut chosen: Vec<_> = self.blocks.iter().zip(moments).collect();
        let place = |block: &Block| test.picked.iter().position(|j| block.columns.contains(j));
        chosen.retain(|(block, _)| place(block).is_some());
        chosen.sort_by_key(|(block, _)| place(block));
        second.projected.sum(map, weights, |chunk, blocks| {
            for &(block, moments) in &chosen {
                let moments = moments.part(chunk);
                match self.fixed_regressors(block, chunk) {
                    Some(regressors) => blocks.push((moments, regressors)),
                    None => blocks.extend(
                        powers
                            .iter()
                            .map(|power| (moments, Columns::single(power.part(chunk)))),
                    ),
                }
            }
        });
        let sums = &second.projected.sums;
        if test.form == Form::Robust {
            sums.by_cluster.clone()
        } else {
            &sums.by_cluster - &sums.by_row
        }
    }

    /// `own.contrast` holds the sums of the test's columns.
    pub(super) fn clustered_statistic(
        &self,
        number: usize,
        weights: &Panel,
        own: &mut Workspace,
    ) -> Statistic {
        let test = &self.tests[number];
        let is_weighted = self.survey.sampling_weights && test.form == Form::Expected;
        let tested = Tested {
            picked: &test.picked,
            scores: self.score_columns,
            sums: &own.contrast,
            information: &own.products[Product::Expected as usize],
            own: is_weighted.then_some(&own.products[Product::Own as usize]),
        };
        let map = tested.combinations(&mut own.factors, &mut own.used[number]);
        own.used[number]
            .iter_mut()
            .for_each(|j| *j = test.variables[*j]);
        let contrast = &map * Vector::from_column_slice(&own.contrast);
        let statistic = match own.second.as_mut().filter(|_| self.observes(test)) {
            None => Statistic::chi_squared(contrast.norm_squared(), contrast.len()),
            Some(second) => {
                // Ruud's test has the moments of Lin and Schmidt's.
                let is_twin =
                    |other: &Planned| other.picked == test.picked && other.form == test.form;
                let spread = self
                    .tests
                    .iter()
                    .position(is_twin)
                    .and_then(|j| second.spreads[j].clone());
                let spread = spread.unwrap_or_else(|| self.observe(test, &map, weights, second));
                second.spreads[number] = Some(spread.clone());
                match test.form {
                    Form::Robust => robust_form(self.survey, &contrast, &spread),
                    _ => whitened_form(contrast, spread),
                }
            }
        };
        match test.hypothesis {
            Hypothesis::DeatonIrish => Statistic {
                value: (statistic.value.sqrt()).copysign(own.contrast[self.score_columns]),
                df: 0,
            },
            _ => statistic,
        }
    }
}

/// The errors of a fit's bootstrap: their correlation within clusters is estimated from the
/// generalised residuals.
pub fn dependence<'a>(
    model: &Censored,
    outcome: &Outcome,
    theta: &Vector,
    survey: &'a Survey,
) -> Result<Dependence<'a>> {
    if survey.clusters.is_none() {
        return Ok(Dependence::default());
    }
    let all_orders = MomentTest {
        hypothesis: Hypothesis::Normality,
        form: Form::Expected,
        variables: None,
    };
    let battery = Battery::new(model, &[all_orders])?;
    let mut rows = Rows::new(&battery, Precision::Full);
    let (mut residuals, mut loadings) = (Vec::new(), [const { Vec::new() }; 4]);
    for chunk in 0..model.weights.chunks() {
        rows.load(&battery, outcome, theta, chunk);
        residuals.extend(rows.moment(Moment::Order(1)));
        for (k, loading) in loadings.iter_mut().enumerate() {
            // He_3 is the third moment less 3 times the first; He_4 the fourth less 6 times the
            // second.
            let (factor, lower) = ([0.0, 0.0, 3.0, 6.0][k], rows.with_residual(k % 2 + 1));
            let products = rows.with_residual(k + 1).iter().zip(lower);
            loading.extend(products.map(|(own, lower)| own - factor * lower));
        }
    }
    let loadings = loadings.each_ref().map(Vec::as_slice);
    Ok(survey.dependence(survey.correlation(&model.weights, &residuals, &loadings)))
}

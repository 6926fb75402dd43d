//! What clusters and sampling weights add to a battery.

use super::plan::Battery;
use super::rows::Rows;
use super::statistic::Workspace;
use super::{Form, Hypothesis, Moment, MomentTest, Product};
use crate::inference::clustered::Tested;
use crate::inference::verdict::Statistic;
use crate::model::censored::Censored;
use crate::model::limits::Outcome;
use crate::model::survey::{Dependence, Survey};
use crate::numeric::precision::Precision;
use crate::numeric::products::multiply;
use crate::{Result, Vector};

impl Battery<'_> {
    /// Writes every block's weighted columns out, for their sums by row and by cluster.
    pub(super) fn add_clustered(&self, own: &mut Workspace, weights: &[f64], chunk: usize) {
        // Without clusters, the expected form has nothing to observe.
        let is_needed = self.survey.clusters.is_some()
            || self.tests.iter().any(|test| test.form == Form::Robust);
        let Some(sums) = own.clustered.as_mut().filter(|_| is_needed) else {
            return;
        };
        let weighted = own.spare.column_mut(0, weights.len());
        for block in &self.blocks {
            multiply(own.rows.moment(block.moment), weights, weighted);
            own.rows.rescale(block.moment, weighted);
            let regressors = self.regressors(block, &own.rows, chunk);
            for (j, place) in block.columns.clone().enumerate() {
                let column = own.scratch.column_mut(place, weights.len());
                multiply(regressors.column(j), weighted, column);
            }
        }
        let columns = own.scratch.columns(0..self.columns(), weights.len());
        sums.add(chunk, columns, weights);
    }

    /// `own.contrast` holds the sums of the test's columns.
    pub(super) fn clustered_statistic(
        &self,
        number: usize,
        own: &mut Workspace,
    ) -> Option<Statistic> {
        let (test, sums) = (&self.tests[number], own.clustered.as_mut()?);
        let tested = Tested {
            picked: &test.picked,
            scores: self.score_columns,
            sums: &own.contrast,
            information: &own.products[Product::Expected as usize],
            own: (self.survey.sampling_weights).then_some(&own.products[Product::Own as usize]),
        };
        let statistic = if test.form == Form::Robust {
            sums.robust(&tested)
        } else {
            sums.expected(&tested)
        };
        own.used[number].clear();
        own.used[number].extend(sums.used.iter().map(|&j| test.variables[j]));
        Some(match test.hypothesis {
            Hypothesis::DeatonIrish => Statistic {
                value: (statistic.value.sqrt()).copysign(own.contrast[self.score_columns]),
                df: 0,
            },
            _ => statistic,
        })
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

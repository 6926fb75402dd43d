//! The sums over rows, and each form's statistic from them.

use super::plan::{Block, Form, Plan, Planned, Regressors};
use super::rows::Rows;
use crate::inference::clustered::{self, ClusterSums};
use crate::inference::request::Tested;
use crate::inference::verdict::Statistic;
use crate::model::contract::Model;
use crate::model::support::Support;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::panel::{Columns, Scratch};
use crate::numeric::parallel;
use crate::numeric::precision::Precision;
use crate::numeric::products::{
    add_cross, add_dots, add_gram, dot, linear_index, multiply, multiply_by,
};
use crate::{Matrix, Vector};

/// One thread's memory for a plan.
pub(super) struct Sums<'a, M> {
    plan: &'a Plan<'a, M>,
    rows: Rows<'a, M>,
    /// In each block's own columns: the regressors that change with the estimates.
    made: Scratch,
    /// Every block's columns written out.
    written: Scratch,
    spare: Scratch,
    moments: Vec<f64>,
    /// Lower triangles: the expected products by the weights and by their squares, and the
    /// observed ones.
    expected: Matrix,
    own: Matrix,
    observed: Matrix,
    clusters: Option<ClusterSums<'a>>,
    factors: Ldl,
}

fn regressors<'r, M>(
    plan: &'r Plan<M>,
    block: &'r Block,
    made: &'r Scratch,
    chunk: usize,
) -> Columns<'r> {
    let rows = plan.layout.columns(0, chunk).rows;
    match &block.regressors {
        Regressors::Constant => Columns::ones(rows),
        Regressors::Index(index) => plan.layout.columns(*index, chunk),
        Regressors::Own(panel) => panel.chunk(chunk),
        _ => made.columns(block.columns.clone(), rows),
    }
}

impl<'a, M: Model> Sums<'a, M> {
    pub fn new(plan: &'a Plan<'a, M>, precision: Precision) -> Self {
        let size = plan.columns();
        Self {
            plan,
            rows: Rows::new(plan, precision),
            made: Scratch::new(size),
            written: Scratch::new(if plan.observes() { size } else { 0 }),
            spare: Scratch::new(2),
            moments: vec![0.0; size],
            expected: Matrix::zeros(size, size),
            own: Matrix::zeros(size, size),
            observed: Matrix::zeros(size, size),
            clusters: plan.observes().then(|| ClusterSums::new(plan.survey, size)),
            factors: Ldl::default(),
        }
    }

    /// Every test's statistic at the maximum `theta` of `model`, which has the plan's regressors.
    pub fn evaluate(&mut self, model: &M, theta: &Vector) -> Tested {
        self.moments.fill(0.0);
        for sums in [&mut self.expected, &mut self.own, &mut self.observed] {
            sums.as_mut_slice().fill(0.0);
        }
        self.clusters.iter_mut().for_each(ClusterSums::clear);
        self.rows.prepare(model, theta);
        for chunk in (0..model.weights().chunks()).take_while(|_| parallel::checkpoint().is_ok()) {
            let weights = model.weights().part(chunk);
            self.rows.load(model, theta, chunk);
            self.make_regressors(theta, chunk);
            self.add_expected(weights, chunk);
            self.add_observed(weights, chunk);
        }
        self.clusters.iter_mut().for_each(ClusterSums::finish);
        let (statistics, used) = self
            .plan
            .tests
            .iter()
            .map(|test| self.statistic(test))
            .unzip();
        Tested {
            statistics,
            used,
            draws: Vec::new(),
        }
    }

    fn make_regressors(&mut self, theta: &Vector, chunk: usize) {
        let layout = &self.plan.layout;
        for block in &self.plan.blocks {
            let (Regressors::Powers(index, _) | Regressors::TimesIndex(index, _)) =
                block.regressors
            else {
                continue;
            };
            let (x, first) = (layout.columns(index, chunk), block.columns.start);
            let (slopes, values) = (
                theta.rows(layout.blocks[index].0, x.count),
                self.spare.column_mut(0, x.rows),
            );
            linear_index(x, slopes.as_slice(), values);
            if let Regressors::Powers(_, means) = &block.regressors {
                let centre: f64 = means
                    .iter()
                    .zip(slopes.iter())
                    .map(|(mean, slope)| mean * slope)
                    .sum();
                let scale = 1.0 / slopes.norm().max(1e-100);
                values
                    .iter_mut()
                    .for_each(|value| *value = (*value - centre) * scale);
                for column in [first, first + 1] {
                    multiply(values, values, self.made.column_mut(column, x.rows));
                }
                multiply_by(values, self.made.column_mut(first + 1, x.rows));
            } else if let Regressors::TimesIndex(_, panel) = &block.regressors {
                for j in 0..panel.width() {
                    multiply(
                        panel.chunk(chunk).column(j),
                        values,
                        self.made.column_mut(first + j, x.rows),
                    );
                }
            }
        }
    }

    fn add_expected(&mut self, weights: &[f64], chunk: usize) {
        let (plan, values) = (self.plan, self.spare.column_mut(0, weights.len()));
        for (later, earlier) in plan
            .pairs
            .iter()
            .map(|&(a, b)| (&plan.blocks[a], &plan.blocks[b]))
        {
            if later.columns.is_empty() {
                continue;
            }
            self.rows
                .product((later.moment, earlier.moment), weights, values);
            let [left, right] =
                [later, earlier].map(|block| regressors(plan, block, &self.made, chunk));
            let at = (later.columns.start, earlier.columns.start);
            let add = |values: &[f64], sums: &mut Matrix| {
                if matches!(later.regressors, Regressors::Constant) && right.count == 1 {
                    sums[at] += dot(values, right.column(0));
                } else if at.0 == at.1 {
                    add_gram(values, left, sums, at.0);
                } else {
                    add_cross(values, left, right, sums, at);
                }
            };
            add(values, &mut self.expected);
            if plan.survey.sampling_weights {
                multiply_by(weights, values);
                add(values, &mut self.own);
            }
        }
    }

    fn add_observed(&mut self, weights: &[f64], chunk: usize) {
        let (plan, rows) = (self.plan, weights.len());
        for block in plan.blocks.iter().filter(|block| !block.columns.is_empty()) {
            let (x, moment) = (
                regressors(plan, block, &self.made, chunk),
                self.rows.moment(block.moment),
            );
            let weighted = self.spare.column_mut(0, rows);
            multiply(moment, weights, weighted);
            add_dots(x, weighted, &mut self.moments[block.columns.start..]);
            for (j, place) in block
                .columns
                .clone()
                .enumerate()
                .filter(|_| self.clusters.is_some())
            {
                multiply(x.column(j), moment, self.written.column_mut(place, rows));
            }
        }
        let Some(clusters) = &mut self.clusters else {
            return;
        };
        let all = 0..plan.columns();
        add_gram(
            weights,
            self.written.columns(all.clone(), rows),
            &mut self.observed,
            0,
        );
        all.clone()
            .for_each(|j| multiply_by(weights, self.written.column_mut(j, rows)));
        clusters.add(chunk, self.written.columns(all, rows), weights);
    }

    fn statistic(&mut self, test: &Planned) -> (Statistic, Vec<usize>) {
        let (scores, survey) = (self.plan.layout.size, self.plan.survey);
        let mut sums: Vec<f64> = test
            .picked
            .iter()
            .map(|&column| self.moments[column])
            .collect();
        let is_observed = test.form == Form::Opg || matches!(self.plan.support, Support::Unknown);
        let information = if is_observed {
            &self.observed
        } else {
            &self.expected
        };
        let by_cluster = test.form == Form::Robust || !survey.is_plain();
        if let Some(clusters) = self.clusters.as_mut().filter(|_| by_cluster) {
            let own = survey.sampling_weights.then_some(&self.own);
            let one = clustered::Tested {
                picked: &test.picked,
                scores,
                sums: &sums,
                information,
                own,
            };
            let statistic = if test.form == Form::Robust {
                clusters.robust(&one)
            } else {
                clusters.expected(&one)
            };
            return (
                statistic,
                clusters.used.iter().map(|&j| test.variables[j]).collect(),
            );
        }
        self.factors
            .refactor_part(information, &test.picked, DEPENDENT);
        let kept = (0..test.variables.len()).filter(|j| self.factors.is_kept(scores + j));
        let used: Vec<usize> = kept.map(|j| test.variables[j]).collect();
        let value = self.factors.quadratic_from(scores, &mut sums);
        (Statistic::chi_squared(value, used.len()), used)
    }
}

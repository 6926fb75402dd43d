//! The sums over rows, and each form's statistic from them.

use super::plan::{Battery, Block, Planned, Regressors};
use super::rows::Rows;
use super::surveyed::SecondPass;
use super::{Form, Hypothesis, Product};
use crate::inference::clustered::check_count;
use crate::inference::covariance::transform;
use crate::inference::verdict::Statistic;
use crate::model::censored::{CensoredLikelihood, Scale};
use crate::model::limits::Outcome;
use crate::model::refit::Refit;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::panel::{CHUNK, Columns, Panel, Scratch};
use crate::numeric::precision::Precision;
use crate::numeric::products::{add_cross, add_dots, add_gram, add_plain_gram, multiply};
use crate::{Matrix, Result, Vector};

const PRODUCTS: [Product; 6] = [
    Product::Expected,
    Product::Own,
    Product::Observed,
    Product::Curvature,
    Product::PlainCurvature,
    Product::Derivative,
];

/// One thread's memory for a battery.
pub struct Workspace<'a> {
    pub(super) rows: Rows,
    scratch: Scratch,
    /// Of the sampling weights.
    squares: Scratch,
    pub(super) second: Option<SecondPass<'a>>,
    /// The sums of the moments.
    moments: Vec<f64>,
    /// Lower triangles, by `Product`; empty where no test needs one.
    pub(super) products: [Matrix; 6],
    /// Ruud's probit of being uncensored, whose thresholds are the standardised limits.
    probit: Option<(Outcome, Refit)>,
    pub(super) factors: Ldl,
    pub(super) contrast: Vec<f64>,
    statistics: Vec<Statistic>,
    /// For each test, which of its variables or moments counted in the last evaluation.
    pub used: Vec<Vec<usize>>,
}

impl<'a> Battery<'a> {
    pub fn workspace(&self, precision: Precision) -> Workspace<'a> {
        let has_ruud = self
            .tests
            .iter()
            .any(|test| test.hypothesis == Hypothesis::Ruud);
        let size = |product| {
            if self.needs(product) {
                self.columns()
            } else {
                0
            }
        };
        Workspace {
            rows: Rows::new(self, precision),
            scratch: Scratch::new(size(Product::Observed).max(1)),
            squares: Scratch::new(1),
            second: self.second_pass(),
            moments: vec![0.0; self.columns()],
            products: PRODUCTS.map(|product| Matrix::zeros(size(product), size(product))),
            probit: has_ruud.then(|| {
                (
                    Outcome::zeros(self.model.rows()),
                    Refit::new(self.model.x.width(), None),
                )
            }),
            factors: Ldl::default(),
            contrast: Vec::new(),
            statistics: vec![Statistic::FAILED; self.len()],
            used: vec![Vec::new(); self.len()],
        }
    }

    /// Every test's statistic at the maximum likelihood estimates `theta`.
    pub fn evaluate<'w>(
        &self,
        outcome: &Outcome,
        theta: &Vector,
        own: &'w mut Workspace,
    ) -> &'w [Statistic] {
        self.evaluate_weighted(outcome, &self.model.weights, theta, own)
    }

    /// The same for a sample that has sampling weights of its own.
    pub fn evaluate_weighted<'w>(
        &self,
        outcome: &Outcome,
        weights: &Panel,
        theta: &Vector,
        own: &'w mut Workspace,
    ) -> &'w [Statistic] {
        if !self.is_empty() {
            self.sum_rows(outcome, weights, theta, own);
        }
        for number in 0..self.len() {
            own.statistics[number] = self
                .statistic(number, weights, own)
                .unwrap_or(Statistic::FAILED);
        }
        &own.statistics
    }

    /// After an evaluation: refuses the tests that failed for want of clusters.
    pub fn check_clusters(&self, own: &Workspace) -> Result<()> {
        let tests = self.tests.iter().zip(&own.used);
        tests
            .filter(|(test, _)| test.form == Form::Robust)
            .try_for_each(|(_, used)| check_count(self.survey, used.len()))
    }

    /// `None` for the powers of the index, which change with the estimates.
    pub(super) fn fixed_regressors(&self, block: &Block, chunk: usize) -> Option<Columns<'_>> {
        Some(match (block.regressors, &self.model.scale) {
            (Regressors::Mean, _) => self.model.x.q.chunk(chunk),
            (Regressors::Scale, Scale::Varying(v)) => v.q.chunk(chunk),
            (Regressors::Powers, _) => return None,
            (Regressors::Own(number), _) => self.own[number].chunk(chunk),
            _ => Columns::ones(self.model.weights.part(chunk).len()),
        })
    }

    fn regressors<'r>(&'r self, block: &Block, rows: &'r Rows, chunk: usize) -> Columns<'r> {
        self.fixed_regressors(block, chunk)
            .unwrap_or_else(|| rows.powers())
    }

    /// Writes every block's columns out, and takes all their products at once.
    fn add_observed(&self, own: &mut Workspace, weights: &[f64], chunk: usize) {
        let padding = weights.len().min(self.model.rows() - chunk * CHUNK);
        for block in &self.blocks {
            let (regressors, moments) = (
                self.regressors(block, &own.rows, chunk),
                own.rows.moment(block.moment),
            );
            for (j, place) in block.columns.clone().enumerate() {
                let column = own.scratch.column_mut(place, weights.len());
                multiply(regressors.column(j), moments, column);
                own.rows.rescale(block.moment, column);
                column[padding..].fill(0.0);
            }
        }
        let columns = own.scratch.columns(0..self.columns(), weights.len());
        let sums = &mut own.products[Product::Observed as usize];
        if self.unit_weights {
            add_plain_gram(columns, sums);
        } else {
            add_gram(weights, columns, sums, 0);
        }
        add_dots(columns, weights, &mut own.moments);
    }

    fn add_pair(
        &self,
        (product, a, b): (Product, usize, usize),
        own: &mut Workspace,
        weights: &[f64],
        chunk: usize,
    ) {
        let (later, earlier) = (&self.blocks[a], &self.blocks[b]);
        if later.columns.is_empty() {
            return;
        }
        let (rows, values) = (&own.rows, own.scratch.column_mut(0, weights.len()));
        if product == Product::Own {
            let squares = own.squares.column(0, weights.len());
            rows.product(
                Product::Expected,
                later.moment,
                earlier.moment,
                squares,
                values,
            );
        } else {
            rows.product(product, later.moment, earlier.moment, weights, values);
        }
        let (sums, at) = (
            &mut own.products[product as usize],
            (later.columns.start, earlier.columns.start),
        );
        let (left, right) = (
            self.regressors(later, rows, chunk),
            self.regressors(earlier, rows, chunk),
        );
        if later.regressors == Regressors::Constant {
            own.contrast.clear();
            own.contrast.resize(right.count, 0.0);
            add_dots(right, values, &mut own.contrast);
            own.contrast
                .iter()
                .zip(at.1..)
                .for_each(|(sum, j)| sums[(at.0, j)] += sum);
        } else if a == b {
            add_gram(values, left, sums, at.0);
        } else {
            add_cross(values, left, right, sums, at);
        }
    }

    fn sum_rows(&self, outcome: &Outcome, weights: &Panel, theta: &Vector, own: &mut Workspace) {
        own.moments.fill(0.0);
        own.products
            .iter_mut()
            .for_each(|sums| sums.as_mut_slice().fill(0.0));
        for chunk in 0..weights.chunks() {
            let weights = weights.part(chunk);
            own.rows.load(self, outcome, theta, chunk);
            if self.observed {
                self.add_observed(own, weights, chunk);
            } else {
                let values = own.scratch.column_mut(0, weights.len());
                for block in &self.blocks {
                    multiply(own.rows.moment(block.moment), weights, values);
                    own.rows.rescale(block.moment, values);
                    add_dots(
                        self.regressors(block, &own.rows, chunk),
                        values,
                        &mut own.moments[block.columns.start..],
                    );
                }
            }
            self.keep_moments(own, weights, chunk);
            if self.survey.sampling_weights {
                multiply(weights, weights, own.squares.column_mut(0, weights.len()));
            }
            self.pairs
                .iter()
                .for_each(|&pair| self.add_pair(pair, own, weights, chunk));
            if let Some((probit, _)) = &mut own.probit {
                probit.y.part_mut(chunk).copy_from_slice(own.rows.limit());
                for (uncensored, side) in probit
                    .side
                    .part_mut(chunk)
                    .iter_mut()
                    .zip(outcome.side.part(chunk))
                {
                    *uncensored = 1.0 - 2.0 * side.abs();
                }
            }
        }
    }

    fn statistic(&self, number: usize, weights: &Panel, own: &mut Workspace) -> Option<Statistic> {
        let (test, first) = (&self.tests[number], self.score_columns);
        own.contrast.clear();
        own.contrast
            .extend(test.picked.iter().map(|&column| own.moments[column]));
        if test.hypothesis == Hypothesis::Ruud {
            self.ruud_contrast(test, weights, own)?;
        }
        if test.form == Form::Robust || !self.survey.is_plain() {
            return Some(self.clustered_statistic(number, weights, own));
        }
        let product = if test.form == Form::Expected {
            Product::Expected
        } else {
            Product::Observed
        };
        own.factors
            .refactor_part(&own.products[product as usize], &test.picked, DEPENDENT);
        let independent = || (first..test.picked.len()).filter(|&j| own.factors.is_kept(j));
        own.used[number].clear();
        own.used[number].extend(independent().map(|j| test.variables[j - first]));
        let df = own.used[number].len();
        if df == 0 {
            return None;
        }
        let is_projection = test.form == Form::Expected
            || (test.form == Form::Opg && test.hypothesis != Hypothesis::Ruud);
        if is_projection {
            let value = own.factors.quadratic_from(first, &mut own.contrast);
            return Some(match test.hypothesis {
                Hypothesis::DeatonIrish => Statistic {
                    value: value.sqrt().copysign(own.contrast[first]),
                    df: 0,
                },
                _ => Statistic::chi_squared(value, df),
            });
        }
        let places: Vec<usize> = (0..first).chain(independent()).collect();
        let picked: Vec<usize> = places.iter().map(|&j| test.picked[j]).collect();
        let mut contrast =
            Vector::from_iterator(places.len(), places.iter().map(|&j| own.contrast[j]));
        let (curvature, derivative) = match test.form {
            Form::Hessian | Form::HessianExp => {
                let product = if test.form == Form::Hessian {
                    Product::PlainCurvature
                } else {
                    Product::Curvature
                };
                own.factors
                    .refactor_indefinite(&own.products[product as usize], &picked);
                return Some(Statistic::chi_squared(
                    own.factors.quadratic_from(first, contrast.as_mut_slice()),
                    df,
                ));
            }
            Form::Ad => (Product::Curvature, Product::Derivative),
            _ => (Product::Expected, Product::Expected),
        };
        // The tested moments, less what the estimation of the parameters passes on to them.
        let part = |product: Product| {
            let sums = &own.products[product as usize];
            Matrix::from_fn(picked.len(), picked.len(), |i, j| {
                sums[(picked[i.max(j)], picked[i.min(j)])]
            })
        };
        let information =
            Ldl::definite(&part(curvature).view((0, 0), (first, first)).into_owned())?;
        let passed =
            information.solve_matrix(part(derivative).view((0, first), (first, df)).into_owned());
        let mut correction = (-passed.transpose()).resize_horizontally(first + df, 0.0);
        correction.columns_mut(first, df).fill_with_identity();
        Some(Statistic::wald(
            &(&correction * contrast),
            &transform(&correction, &part(Product::Observed)),
        ))
    }

    /// Ruud's test is Lin and Schmidt's, with the probit's score replaced by its information times
    /// the distance between the probit and the Tobit estimates.
    fn ruud_contrast(&self, test: &Planned, weights: &Panel, own: &mut Workspace) -> Option<()> {
        let (model, (outcome, refit)) = (self.model, own.probit.as_mut()?);
        let guarded;
        let unequal = (!self.unit_weights).then_some(weights);
        let distance = match refit.probit(&model.x.q, unequal, &outcome.y, &outcome.side) {
            Some(distance) => distance,
            None => {
                let probit = CensoredLikelihood {
                    scale: &Scale::Unit,
                    weights,
                    ..model.given(outcome)
                };
                guarded = probit.fit(None).ok()?.theta;
                guarded.as_slice()
            }
        };
        let (tested, sums) = (
            &test.picked[self.score_columns..],
            &own.products[Product::Expected as usize],
        );
        own.contrast.fill(0.0);
        for (entry, &a) in own.contrast[self.score_columns..].iter_mut().zip(tested) {
            *entry = tested
                .iter()
                .zip(distance)
                .map(|(&b, d)| sums[(a.max(b), a.min(b))] * d)
                .sum();
        }
        Some(())
    }
}

//! What each row contributes: its moments, and their expected products.

use super::between::{Integrator, Table, integrate};
use super::packed;
use super::plan::Plan;
use super::ranks::{MOST_ORDERS, locate, locate_ranges, smooth_moments};
use crate::Vector;
use crate::model::contract::Model;
use crate::model::law::Law;
use crate::model::likelihood::{LOGLIK, score};
use crate::model::support::{Possibility, Standardized, Support};
use crate::numeric::elementary::exp;
use crate::numeric::panel::{CHUNK, Scratch};
use crate::numeric::precision::Precision;
use crate::numeric::products::{multiply, multiply_by};
use crate::numeric::vector::{PAD, V, kernel};

/// The columns of `Rows::errors`: those of `Standardized`, then the places of the first four.
const LIMITS: usize = 2;
const INVERSE_SIGMA: usize = 4;
const PLACES: usize = 5;

/// One chunk's moments under one set of outcomes.
struct Moments {
    terms: Scratch,
    errors: Scratch,
    smooth: Scratch,
    indices: usize,
    rows: usize,
}

pub(super) fn standardize(model: &impl Model, theta: &Vector, chunk: usize, errors: &mut Scratch) {
    let [low, high, left, right, inverse_sigma] = errors.split(model.weights().part(chunk).len());
    model.standardize(
        theta,
        chunk,
        Standardized {
            low,
            high,
            left,
            right,
            inverse_sigma,
        },
    );
}

impl Moments {
    fn new<M: Model>(plan: &Plan<M>) -> Self {
        Self {
            terms: plan.layout.scratch(),
            errors: Scratch::new(PLACES + 4),
            smooth: Scratch::new(MOST_ORDERS),
            indices: plan.indices(),
            rows: 0,
        }
    }

    fn load<M: Model>(
        &mut self,
        plan: &Plan<M>,
        (model, theta, law): (&M, &Vector, &Law),
        chunk: usize,
    ) {
        self.rows = model.weights().part(chunk).len();
        model.row_terms(theta, chunk, &mut self.terms);
        let is_between = matches!(plan.support, Support::Between { .. });
        if plan.orders == 0 && !is_between {
            return;
        }
        standardize(model, theta, chunk, &mut self.errors);
        let [low, high, left, right, _, from, to, start, end] = self.errors.split(self.rows);
        if is_between {
            locate(law, left, start);
            locate(law, right, end);
        }
        if plan.orders > 0 {
            locate_ranges(law, [low, high], [from, to]);
            let truncated = matches!(plan.support, Support::Between { truncated: true });
            let within = truncated.then_some([&*start, &*end]);
            smooth_moments([from, to], within, self.smooth.split(self.rows));
        }
    }

    fn get(&self, moment: usize) -> &[f64] {
        match moment.checked_sub(self.indices) {
            Some(order) => self.smooth.column(order, self.rows),
            None => self.terms.column(score(moment), self.rows),
        }
    }
}

kernel! {
    /// Adds one possible outcome's share to the moments' means, and to their products.
    fn add_possibility<R>(of: &Moments, count: usize, measure: Option<&[f64]>, means: &mut [[f64; CHUNK]], products: &mut [[f64; CHUNK]]) {
        for at in V::<R>::steps(of.rows) {
            let mut chance = exp(V::<R>::load(of.terms.column(LOGLIK, of.rows), at));
            if let Some(measure) = measure {
                chance = chance * V::load(measure, at);
            }
            for j in 0..count {
                let weighted = chance * V::load(of.get(j), at);
                (weighted + V::load(&means[j], at)).store(&mut means[j], at);
                for (k, sums) in products[packed(j, 0)..][..=j].iter_mut().enumerate() {
                    weighted.mul_add(V::load(of.get(k), at), V::load(sums, at)).store(sums, at);
                }
            }
        }
    }
}

pub(super) struct Rows<'a, M> {
    plan: &'a Plan<'a, M>,
    precision: Precision,
    observed: Moments,
    possible: Moments,
    means: Scratch,
    /// A packed lower triangle.
    expected: Scratch,
    law: Law,
    integrator: Option<Integrator>,
    /// For the left and the right limit, where they are in use.
    tables: [Option<Table>; 2],
    /// What two tables count twice: the products with no limit.
    overlap: Vec<f64>,
}

impl<'a, M: Model> Rows<'a, M> {
    pub fn new(plan: &'a Plan<'a, M>, precision: Precision) -> Self {
        let count = plan.indices() + plan.orders;
        let integrator = match plan.support {
            Support::Between { truncated } => Some(Integrator::new(
                plan.indices() - 2,
                plan.orders,
                truncated,
                precision,
            )),
            _ => None,
        };
        Self {
            plan,
            precision,
            observed: Moments::new(plan),
            possible: Moments::new(plan),
            means: Scratch::new(count),
            expected: Scratch::new(packed(count, 0)),
            law: Law::Normal,
            integrator,
            tables: [None, None],
            overlap: Vec::new(),
        }
    }

    /// Comes before the chunks of each sample.
    pub fn prepare(&mut self, model: &M, theta: &Vector) {
        self.law = super::law_of(model, theta);
        let interpolates = self.precision == Precision::Draw && !self.plan.pairs.is_empty();
        let Some(how) = self.integrator.as_ref().filter(|_| interpolates) else {
            return;
        };
        let mut ranges = [[f64::INFINITY, f64::NEG_INFINITY]; 2];
        for chunk in 0..model.weights().chunks() {
            standardize(model, theta, chunk, &mut self.possible.errors);
            let weights = model.weights().part(chunk);
            for (side, [low, high]) in ranges.iter_mut().enumerate() {
                let limits = self.possible.errors.column(LIMITS + side, weights.len());
                for (&limit, _) in limits
                    .iter()
                    .zip(weights)
                    .filter(|(_, weight)| **weight > 0.0)
                {
                    (*low, *high) = (low.min(limit), high.max(limit));
                }
            }
        }
        let has_right = ranges[1][0] < f64::INFINITY;
        let has_left = ranges[0][1] > f64::NEG_INFINITY || !has_right;
        let both = has_left && has_right;
        // Truncation on two sides is no sum of truncations on one.
        let is_direct = both && matches!(self.plan.support, Support::Between { truncated: true });
        let shapes = &theta.as_slice()[theta.len() + 2 - self.plan.indices()..];
        for (side, exists) in [has_left, has_right].into_iter().enumerate() {
            if !exists || is_direct {
                self.tables[side] = None;
                continue;
            }
            let (mut ends, mut places) = ([ranges[side][1]; PAD], [0.0; PAD]);
            ends[0] = ranges[side][0];
            locate(&self.law, &ends, &mut places);
            let table = self.tables[side].get_or_insert_with(|| Table::new(side == 0));
            table.prepare(
                how,
                (&self.law, shapes),
                [places[0], places[1]],
                &mut self.expected,
            );
        }
        self.overlap = vec![0.0; how.products()];
        if both && !is_direct {
            let columns = self.expected.whole_columns();
            integrate(how, &self.law, [&[0.0; PAD], &[-1e100; PAD]], columns);
            self.overlap = columns.iter().map(|column| column[0]).collect();
        }
    }

    pub fn load(&mut self, model: &M, theta: &Vector, chunk: usize) {
        self.observed
            .load(self.plan, (model, theta, &self.law), chunk);
        match &self.plan.support {
            Support::Between { .. } if !self.plan.pairs.is_empty() => self.expect_between(),
            Support::Listed(all) => self.expect_listed(all, theta, chunk),
            _ => {}
        }
    }

    fn expect_between(&mut self) {
        let (errors, rows) = (&self.observed.errors, self.observed.rows);
        let limits = [0, 1].map(|side| errors.column(PLACES + LIMITS + side, rows));
        if let (Some(how), [None, None]) = (&self.integrator, &self.tables) {
            return integrate(how, &self.law, limits, self.expected.whole_columns());
        }
        for (column, overlap) in self.expected.whole_columns().iter_mut().zip(&self.overlap) {
            column[..rows].fill(-overlap);
        }
        for (table, places) in self.tables.iter_mut().zip(limits) {
            table
                .iter_mut()
                .for_each(|table| table.add(places, &mut self.expected));
        }
    }

    /// Under selection the polynomials' means are not zero, so they are centred here.
    fn expect_listed(&mut self, all: &[Possibility<M>], theta: &Vector, chunk: usize) {
        let (indices, rows) = (self.plan.indices(), self.observed.rows);
        let count = indices + self.plan.orders;
        let (means, products) = (self.means.whole_columns(), self.expected.whole_columns());
        for column in means.iter_mut().chain(products.iter_mut()) {
            column[..rows].fill(0.0);
        }
        for Possibility { model, measure } in all {
            self.possible
                .load(self.plan, (model, theta, &self.law), chunk);
            let measure = measure.as_ref().map(|measure| measure.part(chunk));
            add_possibility(&self.possible, count, measure, means, products);
        }
        for j in indices..count {
            let observed = self.observed.smooth.column_mut(j - indices, rows);
            observed
                .iter_mut()
                .zip(&means[j])
                .for_each(|(value, mean)| *value -= mean);
            for k in indices..=j {
                (0..rows)
                    .for_each(|row| products[packed(j, k)][row] -= means[j][row] * means[k][row]);
            }
        }
    }

    pub fn moment(&self, moment: usize) -> &[f64] {
        self.observed.get(moment)
    }

    /// Sets `out` to the expected product of two moments, times `weights`.
    pub fn product(&self, (j, k): (usize, usize), weights: &[f64], out: &mut [f64]) {
        multiply(self.expected.column(packed(j, k), out.len()), weights, out);
        if self.integrator.is_some() {
            for _ in [j, k].iter().filter(|&&moment| moment == 0) {
                multiply_by(self.observed.errors.column(INVERSE_SIGMA, out.len()), out);
            }
        }
    }
}

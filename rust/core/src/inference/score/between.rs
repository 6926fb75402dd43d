//! The expected products of the moments of one error between two limits, where sigma is 1.
//!
//! A reported statistic integrates over each row's own outcomes. In a draw the products are
//! interpolated, since they depend on a row only through its standardised limit. The weights of
//! both are common to all products, so what is collinear stays so.

use std::f64::consts::PI;

use super::packed;
use super::ranks::{MOST_ORDERS, legendre, mean_legendre};
use crate::model::law::Law;
use crate::numeric::elementary::{exp, exp_m1, ln, ln_1p};
use crate::numeric::jet::Jet;
use crate::numeric::normal;
use crate::numeric::panel::{CHUNK, Scratch};
use crate::numeric::precision::Precision;
use crate::numeric::products::{add_dots, add_linear_index};
use crate::numeric::vector::{PAD, Register, V, kernel};

/// The mean, the scale and two shapes.
const MOST_SCORES: usize = 4;
const MOST: usize = MOST_SCORES + MOST_ORDERS;
const MOST_NODES: usize = 64;
const MOST_REMEMBERED: usize = 64;
/// A limit with less chance beyond it than this is as good as none.
const REMOTE: f64 = 1e-14;

pub(super) struct Integrator {
    shapes: usize,
    orders: usize,
    truncated: bool,
    /// The tanh-sinh rule on (0, 1): a node, its distance from 1, and its weight.
    rule: Vec<[f64; 3]>,
}

impl Integrator {
    pub fn new(shapes: usize, orders: usize, truncated: bool, precision: Precision) -> Self {
        let (count, reach) = if precision == Precision::Full {
            (80, 3.0)
        } else {
            (36, 2.65)
        };
        let node = |j: u32| {
            let t = reach * (2.0 * f64::from(j) / f64::from(count - 1) - 1.0);
            let [node, rest] = [-1.0, 1.0].map(|sign| 1.0 / (1.0 + (sign * PI * t.sinh()).exp()));
            [node, rest, t.cosh() * node * rest]
        };
        let mut rule: Vec<_> = (0..count).map(node).collect();
        let total: f64 = rule.iter().map(|node| node[2]).sum();
        rule.iter_mut().for_each(|node| node[2] /= total);
        Self {
            shapes,
            orders,
            truncated,
            rule,
        }
    }

    fn moments(&self) -> usize {
        2 + self.shapes + self.orders
    }

    pub fn products(&self) -> usize {
        packed(self.moments(), 0)
    }

    /// The scores from a log density or tail at `e`, then the polynomials.
    #[inline(always)]
    fn gather<R: Register>(
        &self,
        e: V<R>,
        log: Jet<R, 3>,
        seen: f64,
        smooth: [V<R>; MOST_ORDERS],
    ) -> [V<R>; MOST] {
        let mut values = [-log.first[0]; MOST];
        values[1] = values[0].mul_add(e, -seen);
        values[2..2 + self.shapes].copy_from_slice(&log.first[3 - self.shapes..]);
        values[2 + self.shapes..][..MOST_ORDERS].copy_from_slice(&smooth);
        values
    }

    #[inline(always)]
    fn add<R: Register>(&self, weight: V<R>, values: &[V<R>; MOST], sums: &mut [V<R>]) {
        for j in 0..self.moments() {
            let weighted = values[j] * weight;
            for (sum, value) in sums[packed(j, 0)..][..=j].iter_mut().zip(values) {
                *sum = weighted.mul_add(*value, *sum);
            }
        }
    }
}

#[inline(always)]
fn error_at<R: Register>(law: &Law, place: V<R>) -> V<R> {
    law.match_normal(R::outlined(
        #[inline(always)]
        || normal::with_log_tail(place),
    ))
}

kernel! {
    /// Fills a column for each product, from the places of the limits.
    pub(super) fn integrate<R>(how: &Integrator, law: &Law, limits: [&[f64]; 2], out: &mut [[f64; CHUNK]]) {
        for at in V::<R>::steps(limits[0].len()) {
            let (start, end) = (V::<R>::load(limits[0], at), V::<R>::load(limits[1], at));
            let (inside, beyond) = (-exp_m1(end - start), exp(end - start));
            let (below, mass) = (-exp_m1(start), exp(start) * inside);
            let (mut sums, mut means) = ([V::splat(0.0); packed(MOST, 0)], [V::splat(0.0); MOST]);
            for &[node, rest, weight] in &how.rule {
                let passed = inside * node;
                let left = if node < 0.5 { ln_1p(-passed) } else { passed.lt(0.5).select(ln_1p(-passed.min(0.5)), ln(beyond.mul_add(node, rest))) };
                let e = error_at(law, start + left);
                let share = if how.truncated { V::splat(node) } else { mass.mul_add(node, below) };
                let values = how.gather(e, law.log_density(Jet::variable(e, 0)), 1.0, legendre(share));
                how.add(if how.truncated { V::splat(weight) } else { mass * weight }, &values, &mut sums);
                for j in 0..MOST {
                    means[j] = values[j].mul_add(weight, means[j]);
                }
            }
            if how.truncated {
                how.add(V::splat(-1.0), &means, &mut sums);
            } else {
                let above = exp(end);
                let tails = [(-1.0, start, below, V::splat(0.0)), (1.0, end, above, 1.0 - above)];
                for (side, place, chance, from) in tails {
                    let counts = chance.gt(1e-30);
                    if counts.any() {
                        let e = error_at(law, counts.select(place, -1.0));
                        let log_tail = law.log_tail(Jet::variable(e, 0), side);
                        let values = how.gather(e, log_tail, 0.0, mean_legendre(from, from + chance));
                        how.add(counts.select(chance, 0.0), &values, &mut sums);
                    }
                }
            }
            for (sum, column) in sums.iter().zip(&mut out[..how.products()]) {
                sum.store(column, at);
            }
        }
    }
}

/// The variable of interpolation: asinh of half the log odds of lying below a place.
#[inline(always)]
fn position<R: Register>(place: V<R>, floor: f64) -> V<R> {
    let place = place.clamp(floor, -REMOTE);
    Jet::<R, 0>::constant((ln(-exp_m1(place)) - place) * 0.5)
        .asinh()
        .value
}

kernel! {
    /// Chebyshev's polynomials at the places' positions in a range.
    fn chebyshev<R>(places: &[f64], floor: f64, range: [f64; 2], out: &mut [[f64; CHUNK]]) {
        for at in V::<R>::steps(places.len()) {
            let position = position(V::<R>::load(places, at), floor) - 0.5 * (range[0] + range[1]);
            let x = (position * (2.0 / (range[1] - range[0]))).clamp(-1.0, 1.0);
            let (mut value, mut next) = (V::splat(1.0), x);
            for column in &mut *out {
                value.store(column, at);
                (value, next) = (next, (x + x).mul_add(next, -value));
            }
        }
    }
}

/// The products as Chebyshev series in one limit, the other being absent.
pub(super) struct Table {
    is_left: bool,
    /// The range and the law's shapes settle all the rest.
    range: [f64; 2],
    shapes: Vec<f64>,
    /// The coefficients of other ranges under these shapes: the draws keep coming back to a few.
    earlier: Vec<([f64; 2], Vec<f64>)>,
    nodes: usize,
    floor: f64,
    /// For each product in turn.
    coefficients: Vec<f64>,
    cosines: (usize, Scratch),
    polynomials: Scratch,
}

impl Table {
    pub fn new(is_left: bool) -> Self {
        Self {
            is_left,
            range: [0.0; 2],
            shapes: Vec::new(),
            earlier: Vec::new(),
            nodes: 0,
            floor: 0.0,
            coefficients: Vec::new(),
            cosines: (0, Scratch::new(MOST_NODES)),
            polynomials: Scratch::new(MOST_NODES),
        }
    }

    /// Covers the limits between two places. `values` is working memory, a column a product.
    pub fn prepare(
        &mut self,
        how: &Integrator,
        (law, shapes): (&Law, &[f64]),
        places: [f64; 2],
        values: &mut Scratch,
    ) {
        // Truncation far in the tail leaves a law of its own, where censoring leaves nothing.
        self.floor = if how.truncated && self.is_left {
            -1e4
        } else {
            REMOTE.ln()
        };
        let [low, high] = places.map(|place| 4.0 * position(V::splat(place), self.floor).scalar());
        let range = [low.floor() / 4.0, (high.floor() + 1.0) / 4.0];
        if self.shapes != shapes {
            self.shapes = shapes.to_vec();
            self.earlier.clear();
        } else if self.range == range {
            return;
        } else if !self.coefficients.is_empty() && self.earlier.len() < MOST_REMEMBERED {
            self.earlier
                .push((self.range, std::mem::take(&mut self.coefficients)));
        }
        self.range = range;
        if let Some(place) = self.earlier.iter().position(|(known, _)| *known == range) {
            self.coefficients = self.earlier.swap_remove(place).1;
            self.nodes = self.coefficients.len() / how.products();
            return;
        }
        // Under censoring the polynomials wave as the limit moves.
        let density = if how.truncated { 4.0 } else { 9.0 };
        let nodes = ((density * (range[1] - range[0])) as usize)
            .next_multiple_of(PAD)
            .clamp(PAD, MOST_NODES);
        let angle = |node: usize| PI * (node as f64 + 0.5) / nodes as f64;
        if std::mem::replace(&mut self.cosines.0, nodes) != nodes {
            for order in 0..nodes {
                let factor = if order == 0 { 1.0 } else { 2.0 } / nodes as f64;
                for (node, cell) in self
                    .cosines
                    .1
                    .column_mut(order, nodes)
                    .iter_mut()
                    .enumerate()
                {
                    *cell = factor * (order as f64 * angle(node)).cos();
                }
            }
        }
        let place = |node| {
            let position = 0.5 * (range[0] + range[1] + (range[1] - range[0]) * angle(node).cos());
            let odds = 2.0 * position.sinh();
            -odds.max(0.0) - (-odds.abs()).exp().ln_1p()
        };
        let own: Vec<f64> = (0..nodes).map(place).collect();
        let absent = vec![if self.is_left { -1e100 } else { 0.0 }; nodes];
        let limits: [&[f64]; 2] = if self.is_left {
            [&own, &absent]
        } else {
            [&absent, &own]
        };
        integrate(how, law, limits, values.whole_columns());
        (self.nodes, self.coefficients) = (nodes, vec![0.0; nodes * how.products()]);
        for (product, series) in self.coefficients.chunks_exact_mut(nodes).enumerate() {
            add_dots(
                self.cosines.1.columns(0..nodes, nodes),
                values.column(product, nodes),
                series,
            );
        }
    }

    /// Adds the products at these places of the limit to the columns of `out`.
    pub fn add(&mut self, places: &[f64], out: &mut Scratch) {
        let columns = &mut self.polynomials.whole_columns()[..self.nodes];
        chebyshev(places, self.floor, self.range, columns);
        let polynomials = self.polynomials.columns(0..self.nodes, places.len());
        for (product, series) in self.coefficients.chunks_exact(self.nodes).enumerate() {
            // Many products are constants, whose later coefficients are rounding alone.
            let counts = |coefficient: &f64| coefficient.abs() > 1e-14 * series[0].abs().max(0.1);
            let length = 1 + series.iter().rposition(counts).unwrap_or(0);
            add_linear_index(
                polynomials.part(0..length),
                series,
                out.column_mut(product, places.len()),
            );
        }
    }
}

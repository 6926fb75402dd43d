//! What each row contributes: its moments, their derivatives and their expected products.

use super::plan::{Battery, Regressors};
use super::{Moment, Product};
use crate::Vector;
use crate::model::censored::Scale;
use crate::model::limits::Outcome;
use crate::numeric::elementary::exp;
use crate::numeric::normal::{self, Cut, mass_between};
use crate::numeric::panel::{Columns, Scratch};
use crate::numeric::precision::Precision;
use crate::numeric::products::{linear_index, multiply, multiply_by};
use crate::numeric::truncated::raw_moments;
use crate::numeric::vector::{Register, V, kernel};

/// E[e^k] for k from 1 to 4.
const NORMAL: [f64; 4] = [0.0, 1.0, 0.0, 3.0];
/// A standardised limit beyond this is as good as none.
const REMOTE: f64 = 1e3;

/// The columns of one chunk. With a right limit alone, the outcome is mirrored to make it a left
/// one.
pub(super) struct Rows {
    /// The mean, the inverse of sigma, and the standardised left and right limits.
    law: Scratch,
    /// The residual, then the moments of order 1 to 4.
    observed: Scratch,
    /// The derivatives of those moments in the residual.
    slopes: Scratch,
    /// Their expected products, as a packed lower triangle.
    expected: Scratch,
    /// For each moment of a single limit: itself, and its expected products with the orders 1 and 2
    /// and with itself.
    single: Scratch,
    powers: Scratch,
    rows: usize,
    needs: Needs,
}

#[derive(Clone, Copy)]
struct Needs {
    slopes: bool,
    expected: bool,
    single: bool,
    powers: bool,
    /// -1 to mirror the outcome.
    sign: f64,
    varying_scale: bool,
    precision: Precision,
}

/// For a row censored at r, the moment of order k is the generalised residual times these.
#[inline(always)]
fn tail_factors<R: Register>(r: V<R>) -> [V<R>; 4] {
    [V::splat(1.0), r, r.mul_add(r, 2.0), r.mul_add(r, 3.0) * r]
}

kernel! {
    fn observe<R>(data: [&[f64]; 4], needs: Needs, out: [&mut [f64]; 5], slopes: Option<[&mut [f64]; 4]>) {
        let ([y, sides, mean, inverse], sign, mut slopes) = (data, needs.sign, slopes);
        for at in V::<R>::steps(y.len()) {
            let r = (V::<R>::load(y, at) - V::load(mean, at)) * (V::<R>::load(inverse, at) * sign);
            let side = V::<R>::load(sides, at) * sign;
            let censored = side.abs().gt(0.5);
            let hazard = needs.precision.hazard(side * r);
            let (residual, factors, square) = (side * hazard.value, tail_factors(r), r * r);
            let seen = [r, square - 1.0, square * r, square.mul_add(square, -3.0)];
            r.store(out[0], at);
            for k in 0..4 {
                censored.select(residual * factors[k], seen[k]).store(out[k + 1], at);
            }
            if let Some(slopes) = &mut slopes {
                let (zero, one) = (V::splat(0.0), V::splat(1.0));
                let of_seen = [one, r * 2.0, square * 3.0, square * r * 4.0];
                let of_factors = [zero, one, r * 2.0, square.mul_add(3.0, 3.0)];
                for k in 0..4 {
                    let slope = hazard.value * hazard.excess * factors[k] + residual * of_factors[k];
                    censored.select(slope, of_seen[k]).store(slopes[k], at);
                }
            }
        }
    }
}

kernel! {
    fn standardize<R>(mean: &[f64], inverse: &[f64], sign: f64, limit: &mut [f64]) {
        for at in V::<R>::steps(mean.len()) {
            let cut = (V::<R>::load(limit, at) - V::load(mean, at)) * V::load(inverse, at);
            (cut * sign).clamp(-REMOTE, REMOTE).store(limit, at);
        }
    }
}

kernel! {
    fn invert_logs<R>(values: &mut [f64]) {
        for at in V::<R>::steps(values.len()) {
            exp(-V::<R>::load(values, at)).store(values, at);
        }
    }
}

/// Adds what the rows censored at one limit contribute: their chance times their moments' products.
#[inline(always)]
fn add_tail<R: Register>(products: &mut [V<R>; 10], cut: V<R>, weight: V<R>) {
    let factors = tail_factors(cut);
    for j in 0..4 {
        let weighted = weight * factors[j];
        for k in 0..=j {
            products[j * (j + 1) / 2 + k] =
                weighted.mul_add(factors[k], products[j * (j + 1) / 2 + k]);
        }
    }
}

/// Adds what the rows between the limits contribute, from the integrals of e^k phi there.
#[inline(always)]
fn add_middle<R: Register>(products: &mut [V<R>; 10], integrals: [V<R>; 9]) {
    for j in 0..4 {
        for k in 0..=j {
            let mut sum = products[j * (j + 1) / 2 + k] + integrals[j + k + 2];
            if NORMAL[j] != 0.0 {
                sum = integrals[k + 1].mul_add(-NORMAL[j], sum);
            }
            if NORMAL[k] != 0.0 {
                sum = integrals[0]
                    .mul_add(-NORMAL[j], integrals[j + 1])
                    .mul_add(-NORMAL[k], sum);
            }
            products[j * (j + 1) / 2 + k] = sum;
        }
    }
}

kernel! {
    fn expect<R>(left: &[f64], right: Option<&[f64]>, binary: bool, out: [&mut [f64]; 10]) {
        for at in V::<R>::steps(left.len()) {
            let (a, mut products) = (V::<R>::load(left, at), [V::splat(0.0); 10]);
            let low = normal::cut(a);
            if binary {
                add_tail(&mut products, a, low.density * (low.below.hazard + low.above.hazard));
            } else if let Some(right) = right {
                let b = V::<R>::load(right, at);
                let high = normal::cut(b);
                add_tail(&mut products, a, low.density * low.below.hazard);
                add_tail(&mut products, b, high.density * high.above.hazard);
                add_middle(&mut products, raw_moments(mass_between(&low, &high), [(a, low.density), (b, -high.density)]));
            } else {
                add_tail(&mut products, a, low.density * low.below.hazard);
                add_middle(&mut products, raw_moments(low.above.mass, [(a, low.density)]));
            }
            for j in 0..10 {
                products[j].store(out[j], at);
            }
        }
    }
}

kernel! {
    fn single_limit<R>(limit: &[f64], residuals: &[f64], sides: &[f64], out: [&mut [f64]; 12]) {
        for at in V::<R>::steps(limit.len()) {
            let (a, r) = (V::<R>::load(limit, at), V::<R>::load(residuals, at));
            let censored = V::<R>::load(sides, at).abs().gt(0.5);
            let Cut { density, above, below } = normal::cut(a);
            let information = above.hazard * below.hazard;
            let level = above.mass * above.excess;
            let variance = above.mass * (1.0 - above.hazard * above.excess) + level * above.excess * below.mass;
            let odds = above.mass / below.mass.max(1e-150);
            let values = [
                [censored.select(-below.hazard, above.hazard), information, a * information, information],
                [censored.select(0.0, r - a) - level, above.mass, density, variance],
                [censored.select(-odds, 1.0), below.hazard, a * below.hazard, odds],
            ];
            for j in 0..12 {
                values[j / 4][j % 4].store(out[j], at);
            }
        }
    }
}

kernel! {
    fn index_powers<R>(mean: &[f64], centre: f64, scale: f64, out: [&mut [f64]; 2]) {
        for at in V::<R>::steps(mean.len()) {
            let index = (V::<R>::load(mean, at) - centre) * scale;
            (index * index).store(out[0], at);
            (index * index * index).store(out[1], at);
        }
    }
}

kernel! {
    /// Sets `out` to `r slope + factor moment`.
    fn scale_derivative<R>(r: &[f64], slope: &[f64], moment: &[f64], factor: f64, out: &mut [f64]) {
        for at in V::<R>::steps(r.len()) {
            V::<R>::load(r, at).mul_add(V::load(slope, at), V::<R>::load(moment, at) * factor).store(out, at);
        }
    }
}

impl Rows {
    pub fn new(battery: &Battery, precision: Precision) -> Self {
        let any = |test: fn(Moment, Regressors) -> bool| {
            battery
                .blocks
                .iter()
                .any(|block| test(block.moment, block.regressors))
        };
        let needs = Needs {
            slopes: battery.needs(Product::Curvature) || battery.needs(Product::PlainCurvature),
            expected: battery.needs(Product::Expected),
            single: any(|moment, _| !matches!(moment, Moment::Order(_))),
            powers: any(|_, regressors| regressors == Regressors::Powers),
            sign: battery.model.limits.single().map_or(1.0, |(_, sign)| sign),
            varying_scale: matches!(battery.model.scale, Scale::Varying(_)),
            precision,
        };
        let when = |needed: bool, columns| Scratch::new(if needed { columns } else { 0 });
        Self {
            law: Scratch::new(4),
            observed: Scratch::new(5),
            slopes: when(needs.slopes, 4),
            expected: when(needs.expected, 10),
            single: when(needs.single, 12),
            powers: when(needs.powers, 2),
            rows: 0,
            needs,
        }
    }

    pub fn load(&mut self, battery: &Battery, outcome: &Outcome, theta: &Vector, chunk: usize) {
        let (model, needs) = (battery.model, self.needs);
        let x = model.x.q.chunk(chunk);
        let (slopes, rest) = theta.as_slice().split_at(x.count);
        self.rows = x.rows;
        let [mean, inverse, left, right] = self.law.split(x.rows);
        linear_index(x, slopes, mean);
        match &model.scale {
            Scale::Varying(v) => {
                linear_index(v.q.chunk(chunk), rest, inverse);
                invert_logs(inverse);
            }
            _ => inverse.fill(rest.first().map_or(1.0, |log| (-log).exp())),
        }
        let (y, sides) = (outcome.y.part(chunk), outcome.side.part(chunk));
        let slopes_out = needs.slopes.then(|| self.slopes.split(x.rows));
        observe(
            [y, sides, mean, inverse],
            needs,
            self.observed.split(x.rows),
            slopes_out,
        );
        if needs.expected || needs.single {
            model
                .limits
                .single()
                .map_or(&model.limits.left, |(limit, _)| limit)
                .write(chunk, left);
            standardize(mean, inverse, needs.sign, left);
        }
        if needs.expected {
            let two_limits =
                !model.binary && model.limits.left.exists() && model.limits.right.exists();
            if two_limits {
                model.limits.right.write(chunk, right);
                standardize(mean, inverse, 1.0, right);
            }
            expect(
                left,
                two_limits.then_some(right),
                model.binary,
                self.expected.split(x.rows),
            );
        }
        if needs.single {
            single_limit(
                left,
                self.observed.column(0, x.rows),
                sides,
                self.single.split(x.rows),
            );
        }
        if needs.powers {
            // Centring changes no statistic when the model has a constant, and keeps the digits.
            let centre = model
                .x
                .means
                .iter()
                .zip(slopes)
                .map(|(mean, slope)| mean * slope)
                .sum();
            let centre = if model.x.spans_constant() {
                centre
            } else {
                0.0
            };
            let scale = 1.0 / theta.rows(0, x.count).norm().max(1e-100);
            index_powers(mean, centre, scale, self.powers.split(x.rows));
        }
    }

    pub fn powers(&self) -> Columns<'_> {
        self.powers.columns(0..2, self.rows)
    }

    /// The standardised single limit.
    pub fn limit(&self) -> &[f64] {
        self.law.column(2, self.rows)
    }

    /// The expected product of the moment of this order with the first.
    pub fn with_residual(&self, order: usize) -> &[f64] {
        self.expected.column(order * (order - 1) / 2, self.rows)
    }

    fn single_column(&self, moment: Moment, offset: usize) -> &[f64] {
        let first = match moment {
            Moment::Participation => 0,
            Moment::Level => 4,
            _ => 8,
        };
        self.single.column(first + offset, self.rows)
    }

    pub fn moment(&self, moment: Moment) -> &[f64] {
        match moment {
            Moment::Order(k) => self.observed.column(k, self.rows),
            _ => self.single_column(moment, 0),
        }
    }

    /// Where sigma varies, the regressors of the mean enter divided by it.
    pub fn rescale(&self, moment: Moment, out: &mut [f64]) {
        if self.needs.varying_scale && moment == Moment::Order(1) {
            multiply_by(self.law.column(1, self.rows), out);
        }
    }

    /// The row weights of a product of two blocks. `earlier` is a score, or the same as `later`,
    /// unless both are orders.
    pub fn product(
        &self,
        product: Product,
        later: Moment,
        earlier: Moment,
        weights: &[f64],
        out: &mut [f64],
    ) {
        let rows = self.rows;
        match (product, later, earlier) {
            (Product::Expected, Moment::Order(j), Moment::Order(k)) => {
                let (j, k) = (j.max(k) - 1, j.min(k) - 1);
                multiply(
                    self.expected.column(j * (j + 1) / 2 + k, rows),
                    weights,
                    out,
                );
            }
            (Product::Expected, _, Moment::Order(k)) => {
                multiply(self.single_column(later, k), weights, out)
            }
            (Product::Expected, ..) => multiply(self.single_column(later, 3), weights, out),
            (_, Moment::Order(k), Moment::Order(1)) => {
                multiply(self.slopes.column(k - 1, rows), weights, out)
            }
            (_, Moment::Order(k), _) => {
                let factor = match product {
                    Product::Derivative => -(k as f64),
                    Product::PlainCurvature => 2.0,
                    _ => 0.0,
                };
                let (r, slope) = (
                    self.observed.column(0, rows),
                    self.slopes.column(k - 1, rows),
                );
                scale_derivative(r, slope, self.moment(later), factor, out);
                multiply_by(weights, out);
            }
            _ => unreachable!("the plan gives derivatives to orders alone"),
        }
        self.rescale(later, out);
        self.rescale(earlier, out);
    }
}

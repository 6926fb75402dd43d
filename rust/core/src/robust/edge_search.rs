//! The global minimum of the CLAD objective along a whole line, without sorting all its knots.
//!
//! The objective is piecewise linear in the step. Knots are counted into buckets a quarter of an
//! octave wide, which gives its exact value at every bucket's ends and a lower bound inside. Only
//! the buckets that could hold a new minimum are then sorted.

use std::ops::Range;

use crate::numeric::panel::padded;
use crate::numeric::products::dot;
use crate::numeric::vector::kernel;

/// On each side of zero.
const BUCKETS: usize = 128;
/// What is left of a double's bits is its exponent and two bits of mantissa.
const SHIFT: u32 = 50;
/// A row whose fit moves less than this per unit step does not move.
const STILL: f64 = 1e-10;

#[derive(Clone, Copy, Default)]
struct Bucket {
    /// The sums of the changes of slope, of those times their distances, and of the falls alone.
    change: f64,
    moment: f64,
    fall: f64,
}

/// The slopes of the rows' losses in their fitted values.
pub struct Slopes {
    /// Above the outcome.
    pub over: Vec<f64>,
    /// Less the sign, between zero and the outcome. Zero for a censored row.
    pub under: Vec<f64>,
}

pub struct EdgeSearch<'a> {
    slopes: &'a Slopes,
    /// First each row's rising knot, then the falling knots of the positive rows.
    steps: Vec<f64>,
    changes: Vec<f64>,
    /// Padded: the directions that are negative, and `slopes.over`.
    falling: Vec<f64>,
    over: Vec<f64>,
    buckets: Vec<u8>,
    first_key: i64,
    /// Where each bucket begins, as a distance from zero, and where the last one ends.
    starts: [f64; BUCKETS + 1],
    chosen: Vec<(u8, f64, usize)>,
}

kernel! {
    /// The first `search.steps.len() - y.len()` rows are the positive ones.
    fn find_knots<R>(y: &[f64], fitted: &[f64], direction: &[f64], search: &mut EdgeSearch) {
        let rows = y.len();
        let (rising, falling) = search.steps.split_at_mut(rows);
        let (rises, falls) = search.changes.split_at_mut(rows);
        let (fitted, direction, rises) = (&fitted[..rows], &direction[..rows], &mut rises[..rows]);
        let (over, under) = (&search.slopes.over[..rows], &search.slopes.under[..rows]);
        for i in 0..rows {
            let moves = direction[i].abs() > STILL;
            rising[i] = if moves { (y[i] - fitted[i]) / direction[i] } else { 0.0 };
            rises[i] = if moves { direction[i].abs() * (over[i] + under[i]) } else { 0.0 };
        }
        let lines = fitted.iter().zip(direction).zip(under);
        for ((step, fall), ((&t, &d), under)) in falling.iter_mut().zip(falls).zip(lines) {
            *step = if d.abs() > STILL { -t / d } else { 0.0 };
            *fall = if d.abs() > STILL { -d.abs() * under } else { 0.0 };
        }
        for (falling, &d) in search.falling.iter_mut().zip(direction) {
            *falling = if d < -STILL { d } else { 0.0 };
        }
        for (bucket, step) in search.buckets.iter_mut().zip(&search.steps) {
            let key = ((step.abs().to_bits() >> SHIFT) as i64 - search.first_key).clamp(0, BUCKETS as i64 - 1);
            *bucket = key as u8 | if *step < 0.0 { BUCKETS as u8 } else { 0 };
        }
    }
}

impl<'a> EdgeSearch<'a> {
    /// `typical` is the size of an outcome.
    pub fn new(slopes: &'a Slopes, positive: usize, typical: f64) -> Self {
        let knots = slopes.over.len() + positive;
        let mut over = slopes.over.clone();
        over.resize(padded(over.len()), 0.0);
        let first_key = ((typical / f64::from(1 << 24)).to_bits() >> SHIFT) as i64;
        let start = |bucket| match bucket {
            0 => 0.0,
            BUCKETS => f64::INFINITY,
            _ => f64::from_bits(((first_key + bucket as i64) as u64) << SHIFT),
        };
        Self {
            slopes,
            falling: vec![0.0; over.len()],
            over,
            steps: vec![0.0; knots],
            changes: vec![0.0; knots],
            buckets: vec![0; knots],
            first_key,
            starts: std::array::from_fn(start),
            chosen: Vec::new(),
        }
    }

    /// The change in the objective at the best knot and that knot's row, if it is below `to_beat`.
    pub fn best_knot(
        &mut self,
        y: &[f64],
        fitted: &[f64],
        direction: &[f64],
        to_beat: f64,
    ) -> Option<(f64, usize)> {
        find_knots(y, fitted, direction, self);
        let mut sums = [Bucket::default(); 2 * BUCKETS];
        let knots = |part: Range<usize>| {
            let steps = self.steps[part.clone()].iter();
            self.buckets[part.clone()]
                .iter()
                .zip(steps)
                .zip(&self.changes[part])
        };
        for ((&bucket, step), &rise) in knots(0..y.len()) {
            let sum = &mut sums[usize::from(bucket)];
            sum.change += rise;
            sum.moment += rise * step.abs();
        }
        for ((&bucket, step), &fall) in knots(y.len()..self.steps.len()) {
            let sum = &mut sums[usize::from(bucket)];
            sum.change += fall;
            sum.moment += fall * step.abs();
            sum.fall += fall;
        }
        let far_left = dot(&self.falling, &self.over);
        let slope_at_zero = far_left + sums[BUCKETS..].iter().map(|sum| sum.change).sum::<f64>();

        // Walking outwards, the objective in a bucket starts on the line `intercept + slope
        // distance`.
        let (mut lines, mut bounds, mut lowest) =
            ([(0.0, 0.0); 2 * BUCKETS], [0.0; 2 * BUCKETS], to_beat);
        for (side, mut slope) in [(0, slope_at_zero), (BUCKETS, -slope_at_zero)] {
            let mut intercept = 0.0;
            for (bucket, sum) in sums[side..side + BUCKETS].iter().enumerate() {
                let (start, steepest) = (self.starts[bucket], slope + sum.fall);
                let value = intercept + slope * start;
                lines[side + bucket] = (intercept, slope);
                // A flat slope times the last, endless bucket is NaN, which fails the comparison.
                let drop = steepest * (self.starts[bucket + 1] - start);
                bounds[side + bucket] = value + if drop < 0.0 { drop } else { 0.0 };
                lowest = if value < lowest { value } else { lowest };
                (intercept, slope) = (intercept - sum.moment, slope + sum.change);
            }
        }
        // The slack keeps a minimum that lies on a flat stretch from being lost to rounding.
        let promising = bounds.map(|bound| bound < to_beat && bound <= lowest * (1.0 - 1e-9));
        if !promising.contains(&true) {
            return None;
        }
        self.chosen.clear();
        for (run, buckets) in self.buckets.chunks(8).enumerate() {
            // Few knots are chosen, so most runs are passed over with one branch.
            if !buckets
                .iter()
                .fold(false, |any, &bucket| any | promising[usize::from(bucket)])
            {
                continue;
            }
            for (knot, &bucket) in (8 * run..).zip(buckets) {
                if promising[usize::from(bucket)] && self.changes[knot] != 0.0 {
                    self.chosen.push((bucket, self.steps[knot].abs(), knot));
                }
            }
        }
        self.chosen
            .sort_unstable_by_key(|&(bucket, distance, knot)| (bucket, distance.to_bits(), knot));
        let mut best = None;
        for &(bucket, distance, knot) in &self.chosen {
            let (intercept, slope) = &mut lines[usize::from(bucket)];
            let value = *intercept + *slope * distance;
            if knot < y.len() && value < best.map_or(to_beat, |(value, _)| value) {
                best = Some((value, knot));
            }
            *intercept -= self.changes[knot] * distance;
            *slope += self.changes[knot];
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Stream;

    #[test]
    fn finds_the_same_knot_as_trying_them_all() {
        for index in 0..300 {
            let mut stream = Stream::new(3, index);
            let [mut y, fitted, direction] = [(); 3].map(|()| stream.normal_vec(60));
            y.iter_mut()
                .enumerate()
                .for_each(|(i, y)| *y = if i < 35 { y.abs() } else { 0.0 });
            let [over, mut under] =
                [(); 2].map(|()| (0..60).map(|_| stream.uniform()).collect::<Vec<_>>());
            under[35..].fill(0.0);
            let slopes = Slopes { over, under };
            let loss = |step: f64| {
                let of_row = |i: usize| {
                    let miss = y[i] - (fitted[i] + step * direction[i]).max(0.0);
                    f64::max(miss * slopes.under[i], -miss * slopes.over[i])
                };
                (0..60).map(of_row).sum::<f64>()
            };
            let gains = (0..60).map(|i| loss((y[i] - fitted[i]) / direction[i]) - loss(0.0));
            let expected = gains.fold(0.0, f64::min);
            let found = EdgeSearch::new(&slopes, 35, 0.7).best_knot(&y, &fitted, &direction, 0.0);
            assert!((found.map_or(0.0, |(gain, _)| gain) - expected).abs() < 1e-10);
        }
    }
}

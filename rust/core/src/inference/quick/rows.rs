//! What each row of each draw contributes.
//!
//! Parameters count from those that drew the sample. A row's standardised residual or limit r0 at
//! those becomes `stretch r0 - shift`. With one sigma the stretch is 1 less the last parameter,
//! which is Olsen's form; with a scale equation it is the exponential of minus that index.

use super::table::{PRECISION, Powers, Sides, Strip, Table};
use crate::numeric::batch::matrices::cell;
use crate::numeric::batch::special::{Cut, EDGE, exp, hazard};
use crate::numeric::batch::sums::index;
use crate::numeric::batch::{Column, STRIP};
use crate::numeric::vector::{BATCH, Pack, Register, S, kernel};

/// Where each group of own columns starts. Products of two moments are a triangle by rows.
pub const MOMENTS: usize = 0;
pub const OBSERVED: usize = MOMENTS + 4;
pub const EXPECTED: usize = OBSERVED + 10;
const SHIFT: usize = EXPECTED + 10;
const STRETCH: usize = SHIFT + 1;
/// The inverse of a varying sigma, by which the regressors of the mean are multiplied.
const INVERSE: usize = SHIFT + 2;

pub type Own = [Column; INVERSE + 1];

/// E[e^k] for k from 1 to 4.
const NORMAL: [f32; 4] = [0.0, 1.0, 0.0, 3.0];

/// Readies the columns that are the same in every strip.
pub fn begin(table: &Table, parameters: &[Pack], own: &mut Own) {
    if !table.varying {
        let change = parameters.get(table.slopes()).copied().unwrap_or_default();
        own[STRETCH].fill(Pack(change.0.map(|change| 1.0 - change)));
    }
}

pub fn locate(table: &Table, strip: Strip, parameters: &[Pack], own: &mut Own) {
    let (slopes, scale) = parameters.split_at(table.slopes());
    let regressors = |block: usize| &strip.shared[table.blocks[block].columns.clone()];
    index(regressors(0), slopes, strip.rows, &mut own[SHIFT]);
    if table.varying {
        index(regressors(1), scale, strip.rows, &mut own[STRETCH]);
        apply_scale(strip, own);
    }
}

kernel! {
    fn apply_scale<R>(strip: Strip, own: &mut Own) {
        for (row, &precision) in strip.shared[PRECISION][..strip.rows].iter().enumerate() {
            let stretch = exp(-S::<R>::from(&own[STRETCH][row]));
            let inverse = stretch * precision;
            (own[STRETCH][row], own[INVERSE][row]) = (stretch.pack(), inverse.pack());
            own[SHIFT][row] = (inverse * &own[SHIFT][row]).pack();
        }
    }
}

#[inline(always)]
fn moved<R: Register>(start: S<R>, own: &Own, row: usize) -> S<R> {
    start * &own[STRETCH][row] - &own[SHIFT][row]
}

/// One row of a batch of samples.
#[derive(Clone, Copy)]
struct Row<R: Register> {
    /// The residual or the limit, before and after the parameters moved.
    start: S<R>,
    now: S<R>,
    /// How far the error is beyond its limit, with its sign: zero on a row that is seen.
    beyond: S<R>,
    /// The limit as seen from the censored side, and the hazard there.
    cut: S<R>,
    hazard: S<R>,
}

impl<R: Register> Row<R> {
    #[inline(always)]
    fn new(strip: Strip, errors: &Column, own: &Own, row: usize) -> Self {
        let (error, [left, right]) = (S::<R>::from(&errors[row]), strip.cuts[row]);
        let start = error.clamp(left, right);
        let (now, beyond) = (moved(start, own, row), error - start);
        let cut = now.times_sign(beyond).max(-EDGE);
        Self {
            start,
            now,
            beyond,
            cut,
            hazard: hazard(cut),
        }
    }

    /// In a binary model no row is seen.
    #[inline(always)]
    fn select<const BINARY: bool>(&self, censored: impl Into<S<R>>, seen: impl Into<S<R>>) -> S<R> {
        if BINARY {
            censored.into()
        } else {
            self.beyond.abs().gt(0.0).select(censored, seen)
        }
    }

    /// The generalised residual.
    #[inline(always)]
    fn residual<const BINARY: bool>(&self) -> S<R> {
        self.select::<BINARY>(self.hazard.times_sign(self.beyond), self.now)
    }

    /// Its derivative.
    #[inline(always)]
    fn slope<const BINARY: bool>(&self) -> S<R> {
        self.select::<BINARY>(self.hazard * (self.hazard - self.cut), 1.0)
    }
}

kernel! {
    /// The scores at the parameters that drew the sample, where all draws share their hazards.
    pub fn start<R>(table: &Table, strip: Strip, errors: &Column, own: &mut Own) {
        let outward = S::<R>::load(&const { [[-1.0, 1.0]; BATCH / 2] }.as_flattened().as_chunks().0[0]);
        let mut tails = *strip.cuts;
        for cuts in tails.as_flattened_mut().as_chunks_mut().0 {
            (hazard((S::<R>::load(cuts) * outward).clamp(-EDGE, EDGE)) * outward).store(cuts);
        }
        let varying = table.varying;
        for i in 0..strip.rows.min(STRIP) {
            let (error, [left, right]) = (S::<R>::from(&errors[i]), strip.cuts[i]);
            let (below, above) = (error.lt(left), error.gt(right));
            let residual = below.select(tails[i][0], above.select(tails[i][1], error));
            let jacobian = below.select(0.0, above.select(0.0, -1.0));
            own[MOMENTS][i] = if varying { residual * strip.shared[PRECISION][i] } else { residual }.pack();
            own[MOMENTS + 1][i] = residual.mul_add(error.clamp(left, right), jacobian).pack();
        }
    }
}

kernel! {
    /// The scores, and if `curved` minus the Hessian in the place of the observed products.
    pub fn derive<R>(table: &Table, strip: Strip, errors: &Column, curved: bool, own: &mut Own) {
        let rows = 0..strip.rows.min(STRIP);
        if table.varying {
            for i in rows {
                let (row, inverse) = (Row::<R>::new(strip, errors, own, i), S::<R>::from(&own[INVERSE][i]));
                let residual = row.residual::<false>();
                own[MOMENTS][i] = (residual * inverse).pack();
                own[MOMENTS + 1][i] = residual.mul_add(row.now, row.select::<false>(0.0, -1.0)).pack();
                if curved {
                    let slope = row.slope::<false>();
                    let cross = slope.mul_add(row.now, residual);
                    own[OBSERVED][i] = (slope * inverse * inverse).pack();
                    own[OBSERVED + 1][i] = (cross * inverse).pack();
                    own[OBSERVED + 2][i] = (cross * row.now).pack();
                }
            }
        } else if table.has_sigma() {
            let jacobian = -1.0 / S::<R>::from(&own[STRETCH][0]);
            for i in rows {
                let row = Row::<R>::new(strip, errors, own, i);
                let (residual, jacobian) = (row.residual::<false>(), row.select::<false>(0.0, jacobian));
                own[MOMENTS][i] = residual.pack();
                own[MOMENTS + 1][i] = residual.mul_add(row.start, jacobian).pack();
                if curved {
                    let slope = row.slope::<false>();
                    own[OBSERVED][i] = slope.pack();
                    own[OBSERVED + 1][i] = (slope * row.start).pack();
                    own[OBSERVED + 2][i] = (slope * row.start).mul_add(row.start, jacobian * jacobian).pack();
                }
            }
        } else {
            for i in rows {
                let row = Row::<R>::new(strip, errors, own, i);
                own[MOMENTS][i] = row.residual::<true>().pack();
                if curved {
                    own[OBSERVED][i] = row.slope::<true>().pack();
                }
            }
        }
    }
}

/// For a row censored at r, the moment of order k is the generalised residual times these.
#[inline(always)]
fn tail_factors<R: Register>(r: S<R>, powers: Option<Powers>) -> [S<R>; 4] {
    let Some(Powers { centre, lean }) = powers else {
        return [S::splat(1.0), r, r.mul_add(r, 2.0), r.mul_add(r, 3.0) * r];
    };
    let square = (r - centre) * (r - centre);
    [S::splat(1.0), r, square, square * (r + (lean - centre))]
}

kernel! {
    /// The moments of order 1 to 4, and their products if asked.
    pub fn observe<R>(table: &Table, strip: Strip, errors: &Column, products: bool, own: &mut Own) {
        let (varying, powers) = (table.varying, table.powers);
        for i in 0..strip.rows.min(STRIP) {
            let row = Row::<R>::new(strip, errors, own, i);
            let (residual, r) = (row.hazard.times_sign(row.beyond), row.now);
            let (factors, square) = (tail_factors(row.cut.times_sign(row.beyond), powers), r * r);
            let mut moments = [r, square - 1.0, square * r, square.mul_add(square, -3.0)];
            for k in 0..4 {
                moments[k] = row.select::<false>(residual * factors[k], moments[k]);
            }
            if varying {
                moments[0] = moments[0] * &own[INVERSE][i];
            }
            for k in 0..4 {
                own[MOMENTS + k][i] = moments[k].pack();
            }
            if products {
                for j in 0..4 {
                    for k in 0..j + 1 {
                        own[OBSERVED + cell(j, k)][i] = (moments[j] * moments[k]).pack();
                    }
                }
            }
        }
    }
}

/// What the rows censored at a limit contribute: their chance times their moments' products.
#[inline(always)]
fn tail_products<R: Register>(factors: [S<R>; 4], weight: S<R>) -> [S<R>; 10] {
    let mut products = [weight; 10];
    for j in 0..4 {
        for k in 0..j + 1 {
            products[cell(j, k)] = weight * factors[j] * factors[k];
        }
    }
    products
}

/// The expected products of a row whose only limit is a left one at `at`, with the hazard `tail`.
#[inline(always)]
fn one_limit<R: Register>(at: S<R>, mass: S<R>, density: S<R>, tail: S<R>) -> [S<R>; 10] {
    // The integrals of e^k phi above the limit.
    let (mut integrals, mut edge) = ([density; 9], density);
    integrals[0] = mass;
    for k in 2..9 {
        edge = edge * at;
        integrals[k] = integrals[k - 2].mul_add((k - 1) as f32, edge);
    }
    let mut products = tail_products(tail_factors(at, None), density * tail);
    for j in 0..4 {
        for k in 0..j + 1 {
            let mut sum = integrals[j + k + 2];
            if NORMAL[j] != 0.0 {
                sum = integrals[k + 1].mul_add(-NORMAL[j], sum);
            }
            if NORMAL[k] != 0.0 {
                let centred = if NORMAL[j] == 0.0 {
                    integrals[j + 1]
                } else {
                    mass.mul_add(-NORMAL[j], integrals[j + 1])
                };
                sum = centred.mul_add(-NORMAL[k], sum);
            }
            products[cell(j, k)] = products[cell(j, k)] + sum;
        }
    }
    products
}

#[inline(always)]
fn store_expected<R: Register>(mut products: [S<R>; 10], varying: bool, own: &mut Own, row: usize) {
    if varying {
        for place in [0, 0, cell(1, 0), cell(2, 0), cell(3, 0)] {
            products[place] = products[place] * &own[INVERSE][row];
        }
    }
    for (j, product) in products.into_iter().enumerate() {
        own[EXPECTED + j][row] = product.pack();
    }
}

kernel! {
    pub fn expect<R>(table: &Table, strip: Strip, own: &mut Own) {
        let (sides, varying, powers) = (table.sides, table.varying, table.powers);
        for i in 0..strip.rows.min(STRIP) {
            let low = Cut::new(moved(S::<R>::splat(strip.cuts[i][0]), own, i));
            if sides == Sides::Binary {
                store_expected(tail_products(tail_factors(low.at, powers), low.binary_information()), varying, own, i);
                continue;
            }
            let (mass, density) = low.mass_and_density();
            let mut products = one_limit(low.at, mass, density, low.below);
            if sides == Sides::Both {
                // Takes the rows above the right limit out, and adds them back as censored.
                let high = Cut::new(moved(S::<R>::splat(strip.cuts[i][1]), own, i));
                let (mass, density) = high.mass_and_density();
                let lost = one_limit(high.at, mass, density, -high.above);
                for j in 0..10 {
                    products[j] = products[j] - lost[j];
                }
            }
            store_expected(products, varying, own, i);
        }
    }
}

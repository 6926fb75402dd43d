//! The clustered statistics from a second pass over the rows, once the combinations of the columns
//! that are tested are known. Those are few, so this is much quicker than summing every product.

use super::clustered::ClusterSums;
use crate::Matrix;
use crate::model::survey::Survey;
use crate::numeric::panel::{CHUNK, Columns, Panel, Scratch};
use crate::numeric::vector::{Register, V, kernel};

/// A chunk's weighted moments, and the regressors that they multiply.
pub type Block<'a> = (&'a [f64], Columns<'a>);

/// Sets `N` columns to the combinations from `first` on.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn combine_some<R: Register, const N: usize>(
    blocks: &[Block],
    map: &Matrix,
    first: usize,
    out: &mut [[f64; CHUNK]],
) {
    let (factors, stride) = (&map.as_slice()[first..], map.nrows());
    for at in V::<R>::steps(blocks[0].0.len()) {
        let (mut sums, mut place) = ([V::<R>::splat(0.0); N], 0);
        for (moments, regressors) in blocks {
            let moment = V::<R>::load(moments, at);
            for j in 0..regressors.count {
                let (value, factors) = (
                    moment * V::load(regressors.column(j), at),
                    &factors[place..place + N],
                );
                for k in 0..N {
                    sums[k] = value.mul_add(factors[k], sums[k]);
                }
                place += stride;
            }
        }
        for k in 0..N {
            sums[k].store(&mut out[first + k], at);
        }
    }
}

kernel! {
    fn combine<R>(blocks: &[Block], map: &Matrix, out: &mut [[f64; CHUNK]]) {
        let mut first = 0;
        while first < map.nrows() {
            let count = match map.nrows() - first {
                8.. if R::LANES == 8 => 8,
                left => 1 << left.min(4).ilog2(),
            };
            match count {
                8 => combine_some::<R, 8>(blocks, map, first, out),
                4 => combine_some::<R, 4>(blocks, map, first, out),
                2 => combine_some::<R, 2>(blocks, map, first, out),
                _ => combine_some::<R, 1>(blocks, map, first, out),
            }
            first += count;
        }
    }
}

/// One thread's memory for up to so many combinations.
pub struct Projected<'a> {
    pub sums: ClusterSums<'a>,
    scratch: Scratch,
}

impl<'a> Projected<'a> {
    pub fn new(survey: &'a Survey, most: usize) -> Self {
        Self {
            sums: ClusterSums::new(survey, most),
            scratch: Scratch::new(most),
        }
    }

    /// Leaves in `sums` the products of the rows of `map` times the columns, which `blocks` lists
    /// for each chunk.
    pub fn sum<'b>(
        &mut self,
        map: &Matrix,
        weights: &Panel,
        blocks: impl Fn(usize, &mut Vec<Block<'b>>),
    ) {
        let mut listed = Vec::new();
        self.sums.restart(map.nrows());
        for chunk in 0..weights.chunks() {
            let weights = weights.part(chunk);
            listed.clear();
            blocks(chunk, &mut listed);
            combine(&listed, map, self.scratch.whole_columns());
            self.sums.add(
                chunk,
                self.scratch.columns(0..map.nrows(), weights.len()),
                weights,
            );
        }
        self.sums.finish();
    }
}

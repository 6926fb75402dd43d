//! What all draws share, in single precision.

use std::ops::Range;

use crate::Vector;
use crate::inference::moments::Outline;
use crate::model::censored::{Censored, Scale};
use crate::numeric::batch::normals::Normals;
use crate::numeric::batch::sums::STRIDE;
use crate::numeric::batch::{STRIP, Shared};
use crate::numeric::memory;
use crate::numeric::panel::{CHUNK, Panel};
use crate::numeric::vector::BATCH;

/// A standardised limit beyond this is as good as none.
const REMOTE: f64 = 1e3;
pub const DITHER: f64 = 2e-6;
/// The shared column that is 1 on every row.
pub const ONES: usize = 0;
/// The shared column of inverse sigmas, over their mean.
pub const PRECISION: usize = 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Sides {
    Binary,
    LeftOnly,
    Both,
}

/// A moment of some order times some shared columns.
#[derive(Clone)]
pub struct Block {
    pub order: usize,
    pub columns: Range<usize>,
    /// The same times the rows' weights.
    pub weighted: Range<usize>,
}

/// A probit's scores span every line in its threshold r, if it has a constant. Its third and fourth
/// moments may then use u^2 and u^2 (u + lean), with u = r - centre. The statistics are the same,
/// and far better conditioned where r varies little.
#[derive(Clone, Copy)]
pub struct Powers {
    pub centre: f32,
    pub lean: f32,
}

impl Powers {
    fn new(cuts: &[[f64; 2]], outline: &Outline) -> Self {
        let central = cuts.iter().map(|cuts| cuts[0].clamp(-3.0, 3.0));
        let centre = (central.sum::<f64>() / cuts.len() as f64) as f32;
        let has = |blocks: &[usize], order| blocks.iter().any(|&b| outline.blocks[b].0 == order);
        // A multiple of the square matters only to a test that lacks it.
        let alone = outline
            .tests
            .iter()
            .any(|(_, blocks)| has(blocks, 4) && !has(blocks, 3));
        Self {
            centre,
            lean: if alone { 3.0 * centre } else { 0.0 },
        }
    }
}

pub struct Table {
    /// Strip after strip, from `start` on, which is on a cache line.
    values: Vec<f32>,
    start: usize,
    width: usize,
    pub rows: usize,
    pub blocks: Vec<Block>,
    /// How many of the blocks are scores.
    pub scores: usize,
    pub sides: Sides,
    pub varying: bool,
    pub powers: Option<Powers>,
    /// Each row's limits, standardised by the parameters that are drawn from.
    pub cuts: Vec<[f32; 2]>,
    pub exact_cuts: Vec<[f64; 2]>,
}

/// The rows of one strip, up to a multiple of `STRIDE`.
#[derive(Clone, Copy)]
pub struct Strip<'a> {
    pub shared: &'a [Shared],
    pub cuts: &'a [[f32; 2]; STRIP],
    pub rows: usize,
}

/// Equal rows would round alike, and their errors add up. So each row's limits move by their own
/// tiny amount, from the golden-ratio sequence.
fn dither(row: usize) -> f64 {
    f64::from((row as u32).wrapping_mul(0x9E37_79B9) as i32) * (DITHER / f64::from(i32::MAX))
}

/// What rounding left of a zero is dropped, since its products would be subnormal, and slow.
fn round(value: f64) -> f32 {
    if value.abs() < 1e-12 {
        0.0
    } else {
        value as f32
    }
}

impl Table {
    pub fn new(model: &Censored, theta: &Vector, outline: &Outline) -> Self {
        let (rows, mean, sigma) = (model.rows(), model.mean(theta), model.sigma(theta));
        let cuts = |row: usize| {
            let limits = [model.limits.left.at(row), model.limits.right.at(row)];
            limits.map(|limit| {
                ((limit - mean.values()[row]) / sigma.values()[row]).clamp(-REMOTE, REMOTE)
            })
        };
        memory::require(3 * rows);
        let exact_cuts: Vec<[f64; 2]> = (0..rows).map(cuts).collect();
        let rounded = |(row, pair): (usize, &[f64; 2])| pair.map(|cut| (cut + dither(row)) as f32);
        let mut cuts: Vec<_> = exact_cuts.iter().enumerate().map(rounded).collect();
        cuts.resize(
            Normals::room(rows).next_multiple_of(STRIP),
            [-REMOTE as f32, REMOTE as f32],
        );

        let (mut blocks, mut width) = (Vec::new(), PRECISION + 1);
        for &(order, regressors) in &outline.blocks {
            let columns = regressors.map_or(ONES..ONES + 1, |panel| width..width + panel.width());
            width = width.max(columns.end);
            blocks.push(Block {
                order,
                weighted: columns.clone(),
                columns,
            });
        }
        // Weighted copies of all the columns follow them.
        let copies = if outline.unit_weights { 0 } else { width };
        for block in &mut blocks {
            block.weighted = block.columns.start + copies..block.columns.end + copies;
        }
        width += copies;
        memory::require(rows * width / 2);
        let values = vec![0.0; rows.next_multiple_of(STRIP) * width + BATCH];
        let mut table = Self {
            start: values.as_ptr().align_offset(64).min(BATCH),
            values,
            width,
            rows,
            blocks,
            scores: if matches!(model.scale, Scale::Unit) {
                1
            } else {
                2
            },
            sides: match (model.binary, model.limits.right.exists()) {
                (true, _) => Sides::Binary,
                (_, false) => Sides::LeftOnly,
                _ => Sides::Both,
            },
            varying: matches!(model.scale, Scale::Varying(_)),
            powers: (matches!(model.scale, Scale::Unit) && model.x.spans_constant())
                .then(|| Powers::new(&exact_cuts, outline)),
            cuts,
            exact_cuts,
        };
        table.write(ONES, &model.weights, |weight| f64::from(weight > 0.0));
        if table.varying {
            let typical = rows as f64 / sigma.unpadded().iter().map(|s| 1.0 / s).sum::<f64>();
            table.write(
                PRECISION,
                &sigma,
                |s| if s > 0.0 { typical / s } else { 0.0 },
            );
        }
        for (number, (_, regressors)) in outline.blocks.iter().enumerate() {
            if let Some(panel) = regressors {
                table.write(table.blocks[number].columns.start, panel, |x| x);
            }
        }
        if copies > 0 {
            table.weigh(copies, &model.weights);
        }
        table
    }

    /// The weights get a mean of 1.
    fn weigh(&mut self, copies: usize, weights: &Panel) {
        let scale = self.rows as f64 / weights.unpadded().iter().sum::<f64>();
        self.write(copies + ONES, weights, |weight| weight * scale);
        for strip in self.values[self.start..]
            .as_chunks_mut::<STRIP>()
            .0
            .chunks_exact_mut(self.width)
        {
            for j in PRECISION + 1..copies {
                strip[copies + j] =
                    std::array::from_fn(|row| strip[j][row] * strip[copies + ONES][row]);
            }
        }
    }

    /// Both layouts are made of runs of `BATCH` rows.
    fn write(&mut self, first: usize, panel: &Panel, map: impl Fn(f64) -> f64) {
        let shared = self.values[self.start..].as_chunks_mut::<STRIP>().0;
        for chunk in 0..panel.chunks() {
            for j in 0..panel.width() {
                let runs = panel.chunk(chunk).column(j).as_chunks::<BATCH>().0;
                for (run, row) in runs.iter().zip((chunk * CHUNK..).step_by(BATCH)) {
                    let column = &mut shared[row / STRIP * self.width + first + j];
                    column[row % STRIP..][..BATCH].copy_from_slice(&run.map(|x| round(map(x))));
                }
            }
        }
    }

    pub fn strips(&self) -> usize {
        self.rows.div_ceil(STRIP)
    }

    pub fn strip(&self, number: usize) -> Strip<'_> {
        let shared = self.values[self.start..].as_chunks::<STRIP>().0;
        Strip {
            shared: &shared[number * self.width..][..self.width],
            cuts: &self.cuts.as_chunks().0[number],
            rows: (self.rows - number * STRIP)
                .next_multiple_of(STRIDE)
                .min(STRIP),
        }
    }

    pub fn slopes(&self) -> usize {
        self.blocks[0].columns.len()
    }

    pub fn parameters(&self) -> usize {
        self.columns(&[0, 1][..self.scores])
    }

    /// Whether sigma is one free number.
    pub fn has_sigma(&self) -> bool {
        self.scores == 2 && !self.varying
    }

    pub fn columns(&self, blocks: &[usize]) -> usize {
        blocks.iter().map(|&b| self.blocks[b].columns.len()).sum()
    }

    /// About the largest standard error of any row's indices, from the parameters' variances.
    pub fn reach(&self, variances: &[f32]) -> f32 {
        let mut largest = [0.0f32; STRIP];
        for shared in (0..self.strips()).map(|number| self.strip(number).shared) {
            let (mut sums, mut variances) = ([0.0; STRIP], variances.iter());
            for block in &self.blocks[..self.scores] {
                for (column, variance) in shared[block.columns.clone()].iter().zip(&mut variances) {
                    sums.iter_mut()
                        .zip(column)
                        .for_each(|(sum, x)| *sum += x * x * variance);
                }
                if self.varying && block.order == 1 {
                    sums.iter_mut()
                        .zip(&shared[PRECISION])
                        .for_each(|(sum, p)| *sum *= p * p);
                }
            }
            largest
                .iter_mut()
                .zip(sums)
                .for_each(|(most, sum)| *most = most.max(sum));
        }
        largest.into_iter().fold(0.0, f32::max).sqrt()
    }
}

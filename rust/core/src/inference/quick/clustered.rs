//! The statistics of `inference::clustered`, for a batch.

use super::pass::At;
use super::rows::{self, MOMENTS, Own};
use super::table::{ONES, Strip, Table};
use crate::model::clusters::Clusters;
use crate::numeric::batch::matrices::{cell, diagonalize};
use crate::numeric::batch::sums::{dot, index};
use crate::numeric::batch::{Column, Portable, STRIP};
use crate::numeric::memory;
use crate::numeric::parallel;
use crate::numeric::vector::{BATCH, Pack, S, kernel};

/// The observed products of some combinations of the blocks' columns, as lower triangles.
pub struct Observed {
    pub by_row: Vec<Pack>,
    pub by_cluster: Vec<Pack>,
}

kernel! {
    fn add_product<R>(left: &[Pack], right: &Column, out: &mut Column) {
        for ((out, left), right) in out.iter_mut().zip(left).zip(right) {
            *out = S::<R>::from(left).mul_add(right, &*out).pack();
        }
    }
}

kernel! {
    fn add_multiple<R>(left: &[Pack], factor: &Pack, out: &mut Column) {
        for (out, left) in out.iter_mut().zip(left) {
            *out = S::<R>::from(left).mul_add(factor, &*out).pack();
        }
    }
}

kernel! {
    fn add_totals<R>(values: &[Pack], codes: &[u32], totals: &mut [Pack]) {
        for (value, &code) in values.iter().zip(codes) {
            totals[code as usize] = (S::<R>::from(value) + &totals[code as usize]).pack();
        }
    }
}

/// One combination of the `chosen` blocks' weighted columns, on the first `rows` of a strip.
fn combine(
    table: &Table,
    (strip, rows): (Strip, usize),
    own: &Own,
    chosen: &[usize],
    mut row: &[Pack],
    [spare, out]: [&mut Column; 2],
) {
    out.fill(Pack::default());
    for block in chosen.iter().map(|&b| &table.blocks[b]) {
        let (coefficients, rest) = row.split_at(block.weighted.len());
        let moments = &own[MOMENTS + block.order - 1][..rows];
        if block.weighted.start == ONES {
            add_multiple(moments, &coefficients[0], out);
        } else {
            index(
                &strip.shared[block.weighted.clone()],
                coefficients,
                strip.rows,
                spare,
            );
            add_product(moments, spare, out);
        }
        row = rest;
    }
}

/// The lower triangle of the columns' products.
fn gram<'a>(columns: impl Iterator<Item = &'a [Pack]> + Clone) -> impl Iterator<Item = Pack> {
    let all = columns.clone();
    columns
        .enumerate()
        .flat_map(move |(i, a)| all.clone().take(i + 1).map(move |b| dot(a, b)))
}

impl Observed {
    /// `map` has a row a combination.
    pub fn new(at: At, chosen: &[usize], map: &[Vec<Pack>], clusters: Option<&Clusters>) -> Self {
        let (table, count) = (at.table, clusters.map_or(0, Clusters::count));
        memory::require(count * map.len() * BATCH / 2);
        let mut totals = vec![vec![Pack::default(); count]; map.len()];
        let mut by_row = vec![Pack::default(); cell(map.len(), 0)];
        let mut spare = [Pack::default(); STRIP];
        let mut columns = vec![spare; map.len()];
        at.rooms.lend(|room| {
            let own = &mut room.own;
            rows::begin(table, at.parameters, own);
            for number in (0..table.strips()).take_while(|_| parallel::checkpoint().is_ok()) {
                let (strip, first) = (table.strip(number), number * STRIP);
                let rows = STRIP.min(table.rows - first);
                rows::locate(table, strip, at.parameters, own);
                rows::observe(table, strip, &at.errors[number], false, own);
                for ((row, column), totals) in map.iter().zip(&mut columns).zip(&mut totals) {
                    combine(table, (strip, rows), own, chosen, row, [&mut spare, column]);
                    if let Some(clusters) = clusters {
                        add_totals(&column[..rows], &clusters.codes()[first..], totals);
                    }
                }
                for (sum, more) in by_row
                    .iter_mut()
                    .zip(gram(columns.iter().map(|c| &c[..rows])))
                {
                    *sum = (Portable::from(&more) + &*sum).pack();
                }
            }
        });
        let by_cluster = match clusters {
            Some(_) => gram(totals.iter().map(Vec::as_slice)).collect(),
            None => by_row.clone(),
        };
        Self { by_row, by_cluster }
    }

    /// For combinations that would be standard normal on independent rows, and their sums.
    pub fn expected_form(self, mut contrast: Vec<Pack>) -> Pack {
        let pairs = self.by_cluster.iter().zip(&self.by_row);
        let mut between: Vec<Pack> = pairs
            .map(|(all, own)| (Portable::from(all) - own).pack())
            .collect();
        diagonalize(&mut between, &mut contrast);
        let parts = contrast.iter().enumerate().map(|(j, z)| {
            // In this order the maximum passes a NaN on.
            Portable::from(z) * z / (Portable::splat(0.0).max(&between[cell(j, j)]) + 1.0)
        });
        parts
            .fold(Portable::splat(0.0), |sum, part| sum + part)
            .pack()
    }
}

//! A pass over the rows: which sums it takes, and where they go in vectors and matrices.

use std::ops::Range;
use std::sync::Mutex;

use super::expansion::Expansion;
use super::rows::{self, EXPECTED, MOMENTS, OBSERVED, Own};
use super::table::{Block, ONES, Table};
use crate::numeric::batch::matrices::{Ldl, cell};
use crate::numeric::batch::sums::{Products, Sums, add_sums};
use crate::numeric::batch::{Column, Portable, STRIP};
use crate::numeric::parallel;
use crate::numeric::vector::Pack;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The first step of a refit, which takes no products.
    Start,
    Refit,
    Test,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Product {
    /// In a refit, minus the Hessian.
    Observed,
    Expected,
    /// Expected, with the weights squared.
    Own,
}

/// Where a vector or a lower triangle lies among a pass's sums.
#[derive(Default)]
pub struct Places {
    size: usize,
    places: Vec<usize>,
}

impl Places {
    pub fn gather(&self, sums: &[Pack]) -> Vec<Pack> {
        self.places.iter().map(|&place| sums[place]).collect()
    }

    pub fn factor(&self, sums: &[Pack], factors: &mut Ldl) {
        factors.refactor(self.size, self.places.iter().map(|&place| sums[place]));
    }
}

pub struct Room {
    pub own: Own,
    products: Products,
}

/// Working columns, for as many threads as join in a pass.
#[derive(Default)]
pub struct Rooms(Mutex<Vec<Box<Room>>>);

impl Rooms {
    pub fn lend(&self, work: impl FnOnce(&mut Room)) {
        let spare = self.0.lock().ok().and_then(|mut rooms| rooms.pop());
        let mut room = spare.unwrap_or_else(|| {
            Box::new(Room {
                own: [[Pack::default(); STRIP]; _],
                products: Products::default(),
            })
        });
        work(&mut room);
        if let Ok(mut rooms) = self.0.lock() {
            rooms.push(room);
        }
    }
}

/// A batch's samples, and the parameters at which a pass takes them.
#[derive(Clone, Copy)]
pub struct At<'a> {
    pub table: &'a Table,
    /// Empty where only expected products are wanted.
    pub errors: &'a [Column],
    pub parameters: &'a [Pack],
    pub rooms: &'a Rooms,
}

/// A block's moments, or a product of two blocks.
type Key = (Option<Product>, usize, usize);

pub struct Pass {
    purpose: Purpose,
    sums: Sums,
    /// What has been asked for, and its first place.
    known: Vec<(Key, usize)>,
    /// Gives the expected products, in place of the rows.
    pub expansion: Option<Expansion>,
}

impl Pass {
    pub fn new(purpose: Purpose) -> Self {
        Self {
            purpose,
            sums: Sums::default(),
            known: Vec::new(),
            expansion: None,
        }
    }

    /// Asks for the sums of the `chosen` blocks.
    pub fn vector(&mut self, blocks: &[Block], chosen: &[usize]) -> Places {
        let mut places = Vec::new();
        for &a in chosen {
            let Block {
                order, weighted, ..
            } = &blocks[a];
            let first = self.once((None, a, a), |sums| {
                sums.of_columns(MOMENTS + order - 1, weighted.clone())
            });
            places.extend(first..first + weighted.len());
        }
        Places {
            size: places.len(),
            places,
        }
    }

    /// Asks for their products.
    pub fn matrix(&mut self, blocks: &[Block], chosen: &[usize], product: Product) -> Places {
        let (mut size, mut places) = (0, Vec::new());
        for (count, &a) in chosen.iter().enumerate() {
            size += blocks[a].columns.len();
            for i in 0..blocks[a].columns.len() {
                for &b in &chosen[..=count] {
                    let first = self.once((Some(product), a, b), |sums| {
                        pair(sums, product, blocks, a, b)
                    });
                    let across = blocks[b].columns.len();
                    let row = if a == b {
                        cell(i, 0)..cell(i + 1, 0)
                    } else {
                        i * across..(i + 1) * across
                    };
                    places.extend(row.map(|place| first + place));
                }
            }
        }
        Places { size, places }
    }

    fn once(&mut self, key: Key, add: impl FnOnce(&mut Sums) -> usize) -> usize {
        if let Some((_, first)) = self.known.iter().find(|(known, _)| *known == key) {
            return *first;
        }
        let first = add(&mut self.sums);
        self.known.push((key, first));
        first
    }

    pub fn run(&self, at: At) -> Vec<Pack> {
        let leaf = |strips| {
            let mut totals = vec![Pack::default(); self.sums.count()];
            at.rooms
                .lend(|room| self.add_strips(at, strips, room, &mut totals));
            totals
        };
        let mut totals = parallel::reduce(at.table.strips(), leaf, |mut totals, more| {
            for (total, more) in totals.iter_mut().zip(&more) {
                *total = (Portable::from(more) + &*total).pack();
            }
            totals
        });
        if let Some(expansion) = &self.expansion {
            expansion.add(at.parameters, &mut totals);
        }
        totals
    }

    fn add_strips(&self, at: At, strips: Range<usize>, room: &mut Room, totals: &mut [Pack]) {
        let needs = |product| self.known.iter().any(|(key, _)| key.0 == Some(product));
        let observed = needs(Product::Observed);
        let expected = needs(Product::Expected) && self.expansion.is_none();
        let (table, own) = (at.table, &mut room.own);
        let first = if at.errors.is_empty() { EXPECTED } else { 0 };
        let ready = first..if expected { own.len() } else { EXPECTED };
        rows::begin(table, at.parameters, own);
        for number in strips.take_while(|_| parallel::checkpoint().is_ok()) {
            let strip = table.strip(number);
            if self.purpose != Purpose::Start {
                rows::locate(table, strip, at.parameters, own);
            }
            if let Some(errors) = at.errors.get(number) {
                match self.purpose {
                    Purpose::Start => rows::start(table, strip, errors, own),
                    Purpose::Refit => rows::derive(table, strip, errors, observed, own),
                    Purpose::Test => rows::observe(table, strip, errors, observed, own),
                }
            }
            if expected {
                rows::expect(table, strip, own);
            }
            add_sums(
                &self.sums,
                own,
                ready.clone(),
                strip.shared,
                strip.rows,
                &mut room.products,
                totals,
            );
        }
    }
}

/// The products of two blocks, by rows; of a block with itself, the lower triangle.
fn pair(sums: &mut Sums, product: Product, blocks: &[Block], a: usize, b: usize) -> usize {
    let (left, right) = (&blocks[a], &blocks[b]);
    let group = if product == Product::Observed {
        OBSERVED
    } else {
        EXPECTED
    };
    let own = group
        + cell(
            left.order.max(right.order) - 1,
            left.order.min(right.order) - 1,
        );
    let across = match (product, left.columns.start, right.columns.start) {
        (Product::Own, ..) => &right.weighted,
        (_, ONES, _) => return sums.of_columns(own, right.weighted.clone()),
        (_, _, ONES) => return sums.of_columns(own, left.weighted.clone()),
        _ => &right.columns,
    };
    let row = |(i, j)| {
        across
            .clone()
            .take(if a == b { i + 1 } else { usize::MAX })
            .map(move |k| (j, k))
    };
    sums.of_products(
        own,
        left.weighted.clone().enumerate().flat_map(row).collect(),
    )
}

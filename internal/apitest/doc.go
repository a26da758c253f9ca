// Package apitest holds the list of every name that other programs can use, so
// that a change to that promise shows in a review.
package apitest

package gnmitree

import (
	"fmt"
	"iter"
)

// Keyed is the entries of a [List] that is made whole each time.
func Keyed[T any, K comparable](list func() []T, key func(T) K) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for _, item := range list() {
			if !yield(fmt.Sprint(key(item)), item) {
				return
			}
		}
	}
}

// Unlisted is the entries of a [List] that answers only for a given key.
func Unlisted[T any](func(string, T) bool) {}

package yamlfile

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Suggest ends a message about an unknown word: it names the choice that was
// probably meant, or else lists them.
func Suggest(word string, choices []string) string {
	if len(choices) == 0 {
		return "there are none"
	}
	if meant := nearest(word, choices); meant != "" {
		return fmt.Sprintf("did you mean %q?", meant)
	}
	const listed = 40
	if len(choices) > listed {
		return fmt.Sprintf("the choices are %s and %d more", strings.Join(choices[:listed], ", "), len(choices)-listed)
	}
	return "the choices are " + strings.Join(choices, ", ")
}

func nearest(word string, choices []string) (best string) {
	const longest = 100
	if len(word) > longest {
		return ""
	}
	word = strings.ToLower(word)
	least := max(2, len(word)/3) + 1
	for _, choice := range choices {
		d := levenshtein.ComputeDistance(word, strings.ToLower(choice))
		// Two swapped letters count as two edits, so of equals the one as long as the word is likelier.
		likelier := best != "" && d == least && len(choice) == len(word) && len(best) != len(word)
		if (d < least || likelier) && d < len(choice) {
			best, least = choice, d
		}
	}
	return best
}

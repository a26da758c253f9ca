package scenario

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
)

// Files returns one that a scenario names, with its path for messages. For a name that ends with a slash, it lists that folder, a name a line.
type Files func(name string) (path string, data []byte, err error)

// Beside reads the files that the one at a path names.
func Beside(path string) Files {
	return func(name string) (string, []byte, error) {
		folder := strings.HasSuffix(name, "/")
		if !filepath.IsAbs(name) {
			name = filepath.Join(filepath.Dir(path), name)
		}
		if folder {
			listing, err := list(name)
			return name, listing, err
		}
		data, err := textfile.Read(name)
		return name, data, err
	}
}

func list(dir string) (listing []byte, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if !e.IsDir() {
			listing = fmt.Appendln(listing, e.Name())
		}
	}
	return listing, err
}

// Bundle reads only from texts by name, so that a plan from elsewhere can name no file of this machine.
func Bundle(texts map[string]string) Files {
	return func(name string) (string, []byte, error) {
		text, came := texts[name]
		if !came && strings.HasSuffix(name, "/") {
			var names []string
			for other := range texts {
				if filepath.Dir(other) == filepath.Clean(name) {
					names = append(names, filepath.Base(other))
				}
			}
			text, came = strings.Join(names, "\n"), names != nil
		}
		if !came {
			return name, nil, fmt.Errorf("the plan names %.200q, whose text must come with the request (%w)", name, fs.ErrNotExist)
		}
		return texttable.Plain(name), []byte(text), nil
	}
}

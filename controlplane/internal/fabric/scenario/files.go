package scenario

import (
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
)

// Files returns one that a scenario names, with its path for messages.
type Files func(name string) (path string, data []byte, err error)

// Beside reads the files that the one at a path names.
func Beside(path string) Files {
	return func(name string) (string, []byte, error) {
		if !filepath.IsAbs(name) {
			name = filepath.Join(filepath.Dir(path), name)
		}
		data, err := textfile.Read(name)
		return name, data, err
	}
}

// Bundle reads only from texts by name, so that a plan from elsewhere can name no file of this machine.
func Bundle(texts map[string]string) Files {
	return func(name string) (string, []byte, error) {
		text, came := texts[name]
		if !came {
			return name, nil, fmt.Errorf("the plan names %.200q, whose text must come with the request (%w)", name, fs.ErrNotExist)
		}
		return texttable.Plain(name), []byte(text), nil
	}
}

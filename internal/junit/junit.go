// Package junit writes results in the XML that CI systems show.
package junit

import (
	"encoding/xml"
	"io"
	"strings"
)

// Suite is the checks of one file.
type Suite struct {
	Name  string
	Cases []Case
}

// Case is one check.
type Case struct {
	Name, Detail    string
	Passed, Skipped bool
}

type note struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

type testCase struct {
	Name    string `xml:"name,attr"`
	Class   string `xml:"classname,attr"`
	Failure *note  `xml:"failure"`
	Skipped *note  `xml:"skipped"`
	Output  string `xml:"system-out,omitempty"`
}

type testSuite struct {
	Name     string     `xml:"name,attr"`
	Tests    int        `xml:"tests,attr"`
	Failures int        `xml:"failures,attr"`
	Skipped  int        `xml:"skipped,attr"`
	Cases    []testCase `xml:"testcase"`
}

// Write writes one document.
func Write(w io.Writer, suites ...Suite) error {
	var all struct {
		XMLName xml.Name    `xml:"testsuites"`
		Suites  []testSuite `xml:"testsuite"`
	}
	for _, from := range suites {
		s := testSuite{Name: from.Name, Tests: len(from.Cases)}
		for _, c := range from.Cases {
			first, _, _ := strings.Cut(c.Detail, "\n")
			out := testCase{Name: c.Name, Class: from.Name}
			switch {
			case c.Skipped:
				out.Skipped, s.Skipped = &note{Message: first}, s.Skipped+1
			case !c.Passed:
				out.Failure, s.Failures = &note{first, c.Detail}, s.Failures+1
			default:
				out.Output = c.Detail
			}
			s.Cases = append(s.Cases, out)
		}
		all.Suites = append(all.Suites, s)
	}
	text, err := xml.MarshalIndent(all, "", "  ")
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, xml.Header+string(text)+"\n")
	return err
}

package manual

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Command is a command line of a block, without its comment.
type Command struct {
	Line
	exit   int
	output []string
}

var (
	comment  = regexp.MustCompile(`\s+# (?:exits (\d)$)?.*`)
	word     = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|[^\s'"])+`)
	number   = regexp.MustCompile(`\d+(\.\d+)*`)
	operator = []string{"&", "&&", ";", "|", ">"}
)

func commands(language string, body []Line) []Command {
	if language != "sh" && language != "console" {
		return nil
	}
	var all []Command
	for _, line := range body {
		last := len(all) - 1
		text, prompted := strings.CutPrefix(line.Text, "$ ")
		switch {
		case last >= 0 && strings.HasSuffix(all[last].Text, `\`):
			all[last].Text = strings.TrimSuffix(all[last].Text, `\`) + strings.TrimSpace(text)
		case strings.TrimSpace(text) == "":
		case language == "console" && !prompted && last >= 0:
			all[last].output = append(all[last].output, text)
		default:
			all = append(all, Command{Line: Line{line.Number, text}})
		}
	}
	for i, c := range all {
		if m := comment.FindStringSubmatch(c.Text); m != nil {
			all[i].Text = strings.TrimSuffix(c.Text, m[0])
			all[i].exit, _ = strconv.Atoi(m[1])
		}
	}
	return all
}

// Arguments is what a command line gives to a program that it calls, also
// through sudo or docker.
func Arguments(text, program string) (_ []string, called bool) {
	words := word.FindAllString(text, -1)
	start := slices.Index(words, program)
	if start < 0 || start > 0 && words[0] != "docker" && words[start-1] != "sudo" && words[start-1] != "time" {
		return nil, false
	}
	words = words[start+1:]
	if end := slices.IndexFunc(words, func(w string) bool { return slices.Contains(operator, w) }); end >= 0 {
		words = words[:end]
	}
	for i, w := range words {
		words[i] = strings.Trim(w, `'"`)
	}
	return words, true
}

// missingOutput is the first of the lines shown that the output lacks, in their order.
func (c Command) missingOutput(output string) (_ string, missing bool) {
	shape := func(text string) string { return number.ReplaceAllString(strings.Join(strings.Fields(text), " "), "0") }
	rest := strings.Split(output, "\n")
	for _, want := range c.output {
		if want == "..." {
			continue
		}
		pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(shape(want)), `\.\.\.`, ".*") + "$")
		i := slices.IndexFunc(rest, func(line string) bool { return pattern.MatchString(shape(line)) })
		if i < 0 {
			return want, true
		}
		rest = rest[i+1:]
	}
	return "", false
}

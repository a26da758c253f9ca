package sairedis

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/sai-shim/internal/sai"
)

const (
	timeLayout   = "2006-01-02.15:04:05"
	typePrefix   = "SAI_OBJECT_TYPE_"
	statusPrefix = "SAI_STATUS_"
	success      = statusPrefix + "SUCCESS"
)

type parser struct {
	Recording
	line int
	// stamped counts the lines that began with a time.
	stamped int
	clock   time.Time
	at      time.Duration

	// last holds the entries of the latest create, remove or set, which a later line may say failed.
	last []entry
	// asked is the get that waits for its reply, and view the change of view that does.
	asked *entry
	view  *Event
}

// An entry is one object's part of a line.
type entry struct {
	Event
	// skipped names a type that is not played.
	skipped string
	failed  bool
}

// quote shows the start of something from the file, in a form that cannot drive a terminal.
func quote(text string) string {
	if len(text) > 80 {
		return fmt.Sprintf("%q...", text[:80])
	}
	return fmt.Sprintf("%q", text)
}

func (p *parser) warn(message string) {
	p.Warnings = append(p.Warnings, Warning{Line: p.line, Count: 1, Message: message})
}

// parse changes nothing but the clock if the line is bad.
func (p *parser) parse(text string) error {
	if text == "" || text[0] == '#' {
		return nil
	}
	stamp, rest, _ := strings.Cut(text, "|")
	now, err := time.Parse(timeLayout, stamp)
	if err != nil {
		return fmt.Errorf("the line begins with %s, not with a time such as 2017-06-14.01:55:46.541806", quote(stamp))
	}
	if p.stamped++; p.stamped > 1 {
		// The clock is local, and may be set. Idle days cost a replay nothing.
		p.at += min(max(0, now.Sub(p.clock)), 24*time.Hour)
	}
	p.clock = now
	switch op, rest, _ := strings.Cut(rest, "|"); op {
	case "c", "C":
		return p.change(sai.Create, op == "C", rest)
	case "r", "R":
		return p.change(sai.Remove, op == "R", rest)
	case "s", "S":
		return p.change(sai.Set, op == "S", rest)
	case "g":
		return p.get(rest)
	case "G":
		return p.reply(rest)
	case "E":
		return p.failure(rest)
	case "a":
		return p.askView(rest)
	case "A":
		return p.answerView(rest)
	case "n":
		return p.notification(rest)
	case "B", "f", "F", "q", "Q", "p":
		// Bulk gets, FDB flushes, queries and counter polling change no route.
		p.commit()
	case "#", "@":
	default:
		return fmt.Errorf("there is no operation %s", quote(op))
	}
	return nil
}

// parseLast takes a line with no newline only if nothing shows it to be cut short.
func (p *parser) parseLast(text string) {
	if endsWhole(text) && p.parse(text) == nil {
		p.warn("the last line has no newline; it looks whole, and was played")
	} else {
		p.warn("the last line is cut short, and was left out")
	}
}

// endsWhole catches the cuts that leave a line well formed.
func endsWhole(text string) bool {
	fields := strings.Split(text, "|")
	last := fields[len(fields)-1]
	if len(fields) < 3 || last == "" && fields[1] != "n" {
		return false
	}
	if at := strings.LastIndex(last, idPrefix); at >= 0 {
		if digits := last[at+len(idPrefix):]; digits != "0" && len(digits) < shortestID && !strings.ContainsAny(digits, "}]") {
			return false
		}
	}
	switch name, value, isAttribute := strings.Cut(last, "="); fields[1] {
	case "c", "C", "s", "S":
		if _, played := attributes[name]; played && strings.HasPrefix(value, "SAI_") {
			return choices[value] != sai.Unsupported
		}
		return isAttribute && value != ""
	case "a":
		return last == initView || last == applyView
	case "A":
		return last == success
	}
	return true
}

// commit takes the last call as done: a failure would have been recorded by now.
func (p *parser) commit() {
	for _, e := range p.last {
		if e.failed {
			p.Failed++
			continue
		}
		if e.skipped != "" {
			p.Skipped[e.skipped]++
		}
		// A set of nothing that is implemented changes nothing.
		if e.Link != nil || e.skipped == "" && (e.Op != sai.Set || len(e.Attrs) > 0) {
			p.Events = append(p.Events, e.Event)
		}
	}
	if p.view != nil {
		p.Events = append(p.Events, *p.view)
	}
	p.last, p.asked, p.view = nil, nil, nil
}

func (p *parser) change(op sai.Op, bulk bool, text string) error {
	entries, err := p.entries(op, bulk, text)
	if err == nil {
		p.commit()
		p.last = entries
	}
	return err
}

func (p *parser) entries(op sai.Op, bulk bool, text string) (entries []entry, _ error) {
	fields := strings.Split(text, "|")
	typeName, key, hasKey := strings.Cut(fields[0], ":")
	if name, ok := strings.CutPrefix(typeName, typePrefix); !ok || !isName(name) {
		return nil, fmt.Errorf("%s is not an object type", quote(typeName))
	}
	if !bulk {
		e, err := p.entry(op, typeName, key, fields[1:])
		return []entry{e}, err
	}
	if fields = slices.DeleteFunc(fields[1:], func(f string) bool { return f == "" }); len(fields) == 0 || hasKey {
		return nil, errors.New("a bulk call is TYPE||key|ATTR=value||key|..., with at least one key")
	}
	for len(fields) > 0 {
		end := 1
		for end < len(fields) && !isKey(fields[end]) {
			end++
		}
		e, err := p.entry(op, typeName, fields[0], fields[1:end])
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w", len(entries)+1, err)
		}
		entries, fields = append(entries, e), fields[end:]
	}
	return entries, nil
}

func isName(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r != '_' && (r < 'A' || r > 'Z') && (r < '0' || r > '9') })
}

func isKey(field string) bool { return strings.HasPrefix(field, "oid:") || field[0] == '{' }

func (p *parser) entry(op sai.Op, typeName, key string, fields []string) (e entry, err error) {
	e.Event = Event{Line: p.line, At: p.at, Call: sai.Call{Op: op}}
	// Old recordings end each entry of a bulk call with its status.
	if n := len(fields); n > 0 && strings.HasPrefix(fields[n-1], statusPrefix) {
		e.failed, fields = fields[n-1] != success, fields[:n-1]
	}
	name := typeName[len(typePrefix):]
	t, played := types[name]
	if e.Key, err = parseKey(t, key); err != nil {
		return e, err
	}
	switch {
	case !played:
		e.skipped, e.Kind = strings.Clone(typeName), Wiring
		e.Link, err = parseLink(name, e.Call, key, fields)
	case op == sai.Set && !slices.ContainsFunc(fields, func(f string) bool { return f != "" }):
		err = errors.New("the set has no attribute")
	case op != sai.Get:
		e.Attrs, err = parseAttributes(t, fields)
	}
	return e, err
}

func (p *parser) get(text string) error {
	entries, err := p.entries(sai.Get, false, text)
	if err == nil {
		p.commit()
		p.asked = &entries[0]
	}
	return err
}

func checkStatus(text string) error {
	if !strings.HasPrefix(text, statusPrefix) && !isNumber(text) {
		return fmt.Errorf("%s is not a status", quote(text))
	}
	return nil
}

// reply notes what a get has shown of the ids of the switch's own objects.
func (p *parser) reply(text string) (err error) {
	fields := strings.Split(text, "|")
	if err := checkStatus(fields[0]); err != nil || p.asked == nil || fields[0] != success {
		p.asked = nil
		return err
	}
	e := p.asked.Event
	if e.Key.Type == sai.TypeSwitch {
		e.Attrs, err = parseAttributes(sai.TypeSwitch, fields[1:])
	} else if p.asked.skipped == typePrefix+bridgePort {
		e.Op = sai.Create
		e.Link, err = parseLink(bridgePort, e.Call, "", fields[1:])
	}
	if p.asked = nil; err == nil && (len(e.Attrs) > 0 || e.Link != nil && e.Link.To != 0) {
		p.Events = append(p.Events, e)
	}
	return err
}

// failure takes E|status, or after a bulk call E|status||status|status|...
func (p *parser) failure(text string) error {
	statuses := strings.FieldsFunc(text, func(r rune) bool { return r == '|' })
	if len(statuses) == 0 {
		return errors.New("the line has no status")
	}
	for _, status := range statuses {
		if err := checkStatus(status); err != nil {
			return err
		}
	}
	each := statuses[1:]
	if len(each) > 0 && len(p.last) > 0 && len(each) != len(p.last) {
		return fmt.Errorf("there are %d statuses for the %d entries of line %d", len(each), len(p.last), p.last[0].Line)
	}
	for i := range p.last {
		if p.last[i].failed = statuses[0] != success; len(each) > 0 {
			p.last[i].failed = each[i] != success
		}
	}
	p.commit()
	return nil
}

const (
	initView  = "INIT_VIEW"
	applyView = "APPLY_VIEW"
)

func (p *parser) askView(text string) error {
	name, _, _ := strings.Cut(text, "|")
	if !isName(name) {
		return fmt.Errorf("%s is not a change of view", quote(name))
	}
	p.commit()
	if strings.HasSuffix(name, initView) {
		p.view = &Event{Kind: InitView, Line: p.line, At: p.at}
	} else if strings.HasSuffix(name, applyView) {
		p.view = &Event{Kind: ApplyView, Line: p.line, At: p.at}
	}
	return nil
}

func (p *parser) answerView(text string) error {
	status, _, _ := strings.Cut(text, "|")
	if err := checkStatus(status); err != nil {
		return err
	}
	if status != success {
		p.view = nil
	}
	p.commit()
	return nil
}

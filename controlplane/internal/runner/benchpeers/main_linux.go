package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
)

func main() {
	log.SetFlags(0)
	binary := flag.String("headgate", "bin/headgate", "the `binary` to measure")
	only := flag.String("only", "rib,forwarding,bmv2,scale,failure,spine,export,show,audit,bfd", "the `comparisons` to make")
	c := comparison{out: os.Stdout}
	flag.IntVar(&c.prefixes, "prefixes", 1_000_000, "the `size` of a full table; failure and spine get a fifth, and bmv2, export, show and the smaller scales a tenth")
	flag.IntVar(&c.peers, "peers", 128, "the `number` of a spine's peers; failure gets half, and export a quarter")
	flag.StringVar(&c.rivals, "rivals", "BIRD,FRR", "the `routers` to run beside the agent, or none")
	flag.BoolVar(&c.realSwitch, "on-bmv2", false, "run failure and audit on bmv2, and not on the embedded switch")
	flag.IntVar(&c.runs, "runs", 3, "how many `times` to run each case; the median counts")
	flag.DurationVar(&c.linger, "linger", 0, "how long each router runs on after the feed; 5m takes in the agent's first audit")
	flag.Parse()
	if err := run(&c, *binary, strings.Split(*only, ",")); err != nil {
		log.Fatal(err)
	}
}

func run(c *comparison, binary string, names []string) error {
	if c.runs < 1 || c.prefixes < 1000 || c.prefixes > 2_000_000 {
		return fmt.Errorf("-runs is at least 1, and -prefixes from 1000 to 2000000; got %d and %d", c.runs, c.prefixes)
	}
	if c.peers < 8 || c.peers > 250 {
		return fmt.Errorf("-peers is from 8 to 250; got %d", c.peers)
	}
	if !slices.Contains([]string{"BIRD,FRR", "FRR,BIRD", "BIRD", "FRR", "none"}, c.rivals) {
		return fmt.Errorf("-rivals is BIRD, FRR, both with a comma, or none; got %q", c.rivals)
	}
	path, err := filepath.Abs(binary)
	if err != nil {
		return err
	}
	c.ours = headgate(path)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	parts := map[string]func(context.Context) error{
		"rib": c.rib, "forwarding": c.forwarding, "bmv2": c.bmv2, "scale": c.scale,
		"failure": c.failure, "spine": c.spine, "export": c.export, "show": c.show, "audit": c.audit, "bfd": c.bfd,
	}
	for _, name := range names {
		if parts[name] == nil {
			return fmt.Errorf("-only: %q is none of %s", name, strings.Join(slices.Sorted(maps.Keys(parts)), ", "))
		}
	}
	for _, name := range names {
		if err := parts[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

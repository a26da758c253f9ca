package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
)

func main() {
	log.SetFlags(0)
	binary := flag.String("headgate", "bin/headgate", "the `binary` to measure")
	only := flag.String("only", "rib,forwarding,bmv2,scale", "the `comparisons` to make")
	c := comparison{out: os.Stdout}
	flag.IntVar(&c.prefixes, "prefixes", 1_000_000, "the `size` of a full table; bmv2 and the smaller scales get a tenth")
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
	path, err := filepath.Abs(binary)
	if err != nil {
		return err
	}
	c.ours = headgate(path)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	parts := map[string]func(context.Context) error{"rib": c.rib, "forwarding": c.forwarding, "bmv2": c.bmv2, "scale": c.scale}
	for _, name := range names {
		if parts[name] == nil {
			return fmt.Errorf("-only: %q is none of rib, forwarding, bmv2 and scale", name)
		}
	}
	for _, name := range names {
		if err := parts[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/internal/texttable"
)

const jsonFlag = "json"

func registerJSON(flags *pflag.FlagSet) { flags.Bool(jsonFlag, false, "answer with one JSON document") }

func wantsJSON(cmd *cobra.Command) bool {
	wanted, _ := cmd.Flags().GetBool(jsonFlag) // false where the command has no such flag
	return wanted
}

// answer puts a command's result on standard output: the document under --json, and otherwise the text.
func answer[T any](cmd *cobra.Command, document T, text func(io.Writer) error) error {
	if !wantsJSON(cmd) {
		return text(cmd.OutOrStdout())
	}
	enc := json.NewEncoder(cmd.OutOrStdout())
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(document)
}

// answerText is [answer] for a document that spells its own text.
func answerText[T fmt.Stringer](cmd *cobra.Command, document T) error {
	return answer(cmd, document, func(w io.Writer) error {
		_, err := io.WriteString(w, document.String())
		return err
	})
}

// sayValid is the answer of a check that found nothing.
func sayValid(cmd *cobra.Command, path string) error {
	_, err := fmt.Fprintln(cmd.OutOrStdout(), texttable.Plain(path), "is valid.")
	return err
}

func warnf(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("warning:", texttable.Plain(fmt.Sprintf(format, args...)))
}

// writeFile leaves the file as it was where its content cannot be made. With no path it does nothing.
func writeFile(path string, content func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var b bytes.Buffer
	if err := content(&b); err != nil {
		return err
	}
	return os.WriteFile(path, b.Bytes(), 0o666)
}

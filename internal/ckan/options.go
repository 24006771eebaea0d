// Package ckan lists the options for organizations, which the config file and the rule both check.
package ckan

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dsauth-go/dsauth/internal/typo"
)

// Defaults has every option.
var Defaults = map[string]bool{
	"anon_create_dataset":                   false,
	"create_unowned_dataset":                true,
	"create_dataset_if_not_in_organization": true,
	"user_create_groups":                    true,
	"user_create_organizations":             true,
	"user_delete_groups":                    true,
	"user_delete_organizations":             true,
	"create_user_via_api":                   false,
	"editors_publish":                       false,
}

// CheckOption returns an error, with the likely mend, if there is no option of that name.
func CheckOption(name string) error {
	if _, ok := Defaults[name]; ok {
		return nil
	}
	names := slices.Sorted(maps.Keys(Defaults))
	if meant := typo.Suggest(name, names); meant != "" {
		return fmt.Errorf("unknown option %q; did you mean %q?", name, meant)
	}
	return fmt.Errorf("unknown option %q; the options are %s", name, strings.Join(names, ", "))
}

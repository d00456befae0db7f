package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const modulePath = "github.com/rtdstune/rtdstune/"

type listedPackage struct {
	ImportPath, Name, Dir, Export string
	GoFiles                       []string
}

// code is the module's packages, as the compiler sees them.
type code struct {
	files    *token.FileSet
	importer types.Importer
	own      []listedPackage
}

func loadCode(t *testing.T) code {
	output, err := exec.Command("go", "list", "-export", "-deps", "-json=ImportPath,Name,Dir,Export,GoFiles", modulePath+"...").Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	c, exports := code{files: token.NewFileSet()}, map[string]string{}
	for decoder := json.NewDecoder(strings.NewReader(string(output))); decoder.More(); {
		var listed listedPackage
		if err := decoder.Decode(&listed); err != nil {
			t.Fatal(err)
		}
		if exports[listed.ImportPath] = listed.Export; strings.HasPrefix(listed.ImportPath, modulePath) && len(listed.GoFiles) > 0 {
			c.own = append(c.own, listed)
		}
	}
	c.importer = importer.ForCompiler(c.files, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	return c
}

// check reads a package from its source, so that its unexported types are there too.
func (c code) check(t *testing.T, listed listedPackage) *types.Scope {
	var files []*ast.File
	for _, name := range listed.GoFiles {
		file, err := parser.ParseFile(c.files, filepath.Join(listed.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	checked, err := (&types.Config{Importer: c.importer, IgnoreFuncBodies: true}).Check(listed.ImportPath, c.files, files, nil)
	if err != nil {
		t.Fatal(err)
	}
	return checked.Scope()
}

// shapes holds, by the name of a type, the paths of all the fields that it is encoded with.
type shapes map[string][]string

// lacks takes a released name and its fields, and returns those that are missing from the shape
// that comes nearest. The name is not promised, so a type may be renamed or moved.
func (s shapes) lacks(released string) (name string, fewest []string) {
	words := strings.Fields(released)
	fewest = words[1:]
	for candidate, fields := range s {
		lacking := slices.DeleteFunc(slices.Clone(words[1:]), func(field string) bool { return slices.Contains(fields, field) })
		if candidate == words[0] {
			return words[0], lacking
		} else if len(lacking) < len(fewest) {
			fewest = lacking
		}
	}
	return words[0], fewest
}

// documents returns the shapes of the JSON that is printed, served or stored, and of the settings.
func (c code) documents(t *testing.T) map[string]shapes {
	documents := map[string]shapes{"json": {}, "settings": {}}
	for _, listed := range c.own {
		kind, tag := "json", "json"
		if listed.Name == "config" {
			kind, tag = "settings", "mapstructure"
		} else if !slices.Contains([]string{"main", "status", "calibrate"}, listed.Name) {
			continue
		}
		scope := c.check(t, listed)
		for _, name := range scope.Names() {
			named, isType := scope.Lookup(name).(*types.TypeName)
			if !isType || kind == "settings" && name != "file" || listed.Name == "status" && name != "Status" {
				continue
			}
			whole, isStruct := named.Type().Underlying().(*types.Struct)
			// A command prints its report whole, so the types within that need no line of their own.
			if isStruct && (hasMethod(named.Type(), "writeText") || listed.Name != "main" && hasTag(whole, tag)) {
				documents[kind][listed.Name+"."+name] = slices.Sorted(slices.Values(paths(named.Type(), tag, "")))
			}
		}
	}
	return documents
}

func hasMethod(of types.Type, name string) bool {
	for method := range types.NewMethodSet(types.NewPointer(of)).Methods() {
		if method.Obj().Name() == name {
			return true
		}
	}
	return false
}

func hasTag(whole *types.Struct, tag string) bool {
	for i := range whole.NumFields() {
		if reflect.StructTag(whole.Tag(i)).Get(tag) != "" {
			return true
		}
	}
	return false
}

// paths lists the leaves of a type as they are encoded, such as .services[].name:string.
func paths(of types.Type, tag, path string) (all []string) {
	if hasMethod(of, "MarshalJSON") || hasMethod(of, "MarshalText") {
		return []string{path}
	}
	switch under := of.Underlying().(type) {
	case *types.Pointer:
		return paths(under.Elem(), tag, path)
	case *types.Map:
		return paths(under.Elem(), tag, path+".*")
	case interface{ Elem() types.Type }:
		return paths(under.Elem(), tag, path+"[]")
	case *types.Basic:
		if under.Info()&types.IsNumeric != 0 {
			return []string{path + ":number"}
		}
		return []string{path + ":" + under.Name()}
	case *types.Struct:
		for i := range under.NumFields() {
			field := under.Field(i)
			if key, _, _ := strings.Cut(reflect.StructTag(under.Tag(i)).Get(tag), ","); key == "" && field.Embedded() {
				all = append(all, paths(field.Type(), tag, path)...)
			} else if key != "-" && field.Exported() {
				all = append(all, paths(field.Type(), tag, path+"."+cmp.Or(key, field.Name()))...)
			}
		}
		return all
	}
	return []string{path}
}

// exported describes every name that another module can use. A type that a public package gives an
// alias goes by that alias, wherever it is defined.
func (c code) exported(t *testing.T) (lines []string) {
	aliases := map[string]string{}
	for _, listed := range c.own {
		if listed.Name == "main" || strings.Contains(listed.ImportPath, "/internal/") {
			continue
		}
		imported, err := c.importer.Import(listed.ImportPath)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range imported.Scope().Names() {
			object, public := imported.Scope().Lookup(name), listed.ImportPath+"."+name
			if !object.Exported() {
				continue
			}
			if named, isType := object.(*types.TypeName); !isType {
				lines = append(lines, fmt.Sprint("go ", public, " ", strings.Fields(object.String())[0], " ", typeText(object.Type())))
			} else if lines = append(lines, members("go "+public, types.Unalias(named.Type()))...); named.IsAlias() {
				aliases[typeText(types.Unalias(named.Type()))] = public
			}
		}
	}
	qualified := regexp.MustCompile(regexp.QuoteMeta(modulePath) + `[\w/]+\.\w+`)
	for i, line := range lines {
		lines[i] = qualified.ReplaceAllStringFunc(line, func(name string) string {
			return strings.TrimPrefix(cmp.Or(aliases[name], name), modulePath)
		})
	}
	return lines
}

func members(prefix string, of types.Type) (lines []string) {
	switch under := of.Underlying().(type) {
	case *types.Interface:
		// One line has all its methods, since one more would break those who implement it.
		for method := range under.Methods() {
			lines = append(lines, method.Name()+" "+typeText(method.Type()))
		}
		return []string{prefix + " interface " + strings.Join(lines, "; ")}
	case *types.Struct:
		lines = append(lines, prefix+" struct")
		for field := range under.Fields() {
			if field.Exported() {
				lines = append(lines, fmt.Sprint(prefix, " field ", field.Name(), " ", typeText(field.Type())))
			}
		}
	default:
		lines = append(lines, prefix+" type "+typeText(under))
	}
	if types.Comparable(of) {
		lines = append(lines, prefix+" is comparable")
	}
	for receiver, set := range map[string]types.Type{" method ": of, " pointer's method ": types.NewPointer(of)} {
		for method := range types.NewMethodSet(set).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, prefix+receiver+method.Obj().Name()+" "+typeText(method.Type()))
			}
		}
	}
	return lines
}

// typeText leaves out the names of parameters, which are free to change.
func typeText(of types.Type) string {
	signature, isFunc := of.(*types.Signature)
	if !isFunc {
		return types.TypeString(of, nil)
	}
	list := func(tuple *types.Tuple) string {
		var all []string
		for variable := range tuple.Variables() {
			all = append(all, typeText(variable.Type()))
		}
		return "(" + strings.Join(all, ", ") + ")"
	}
	return list(signature.Params()) + map[bool]string{true: "..."}[signature.Variadic()] + " " + list(signature.Results())
}

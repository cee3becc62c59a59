classdef sysmat < sysmat_habits
    %SYSMAT A system matrix for which A*x and A'*y run on sysmat's kernels.
    %   A = SYSMAT(S) copies a matrix, and folds the symmetries that it has.
    %   A = SYSMAT(FILE) opens an .smx file, a recipe or any importable matrix. A cell of names, or a
    %   pattern, is joined. A complex matrix gets twice the rows: its real parts above its imaginary ones.
    %   A = SYSMAT('geometry', 'parallel', 'image', 256, 'views', 256, 'bins', 256) makes one.
    %   Each form takes further names and values, which are the programs' long flags.
    %
    %   Products are computed in single precision, and have the class of x. Arrays are in the order of
    %   the matrix, as x(:) and y(:) are: for a generated matrix, an image is NX by NY and data are
    %   bins by views. Run SYSMAT_BUILD once first.
    %
    %   A', 2*A, A*B, A+B, [A; B], [A, B] and A.*w, for a column or a row w, are sysmats too, also
    %   where B is a sparse matrix. Nothing is multiplied out, and SOLVE takes them. The columns of
    %   A*X are computed together. Indexing, ABS, FIND, \ and the like give what SPARSE(A) would.
    %
    %   See also SOLVE, AS_FUNCTION, SYSMAT_HABITS, SYSMAT_BUILD.
    properties (SetAccess = private)
        image_size
        data_size
    end
    properties (Access = private)
        holder
        options
        is_transposed = false
        factor = 1
        % One that is made of others has no holder. Its kind is 'product', 'sum', 'vertcat',
        % 'horzcat', or 'scaled' for one part with the factors of its rows and of its columns.
        kind = ''
        parts = {}
        sides = {[], []}
        % These two are of the matrix as it is before any transposing. The second may be empty.
        has_complex_rows = false
        inside = []
    end
    methods
        function A = sysmat(varargin)
            source = '';
            if mod(nargin, 2) == 1
                source = varargin{1};
                varargin(1) = [];
                if isnumeric(source) || islogical(source)
                    source = sparse(double(source));
                elseif iscell(source) || (isa(source, 'string') && ~isscalar(source))
                    assert(~isempty(source), 'sysmat:usage', 'the list of files is empty');
                    source = strjoin(reshape(cellstr(source), 1, []), char(10));
                else
                    source = char(source);
                end
            end
            A.options = sysmat_options(varargin);
            opened = sysmat_mex('open', 0, source, A.options);
            A.holder = sysmat_handle(opened{1});
            A = described(A, opened);
            % The matrix now holds its support, so later calls have no use for it.
            A.options = pick(A.options, setdiff(A.options(1:2:end), {'support'}));
        end

        function answer = is_complex(A)
            %IS_COMPLEX Whether the first half of its rows are real parts, and the rest imaginary ones.
            answer = A.has_complex_rows && ~A.is_transposed;
        end

        function mask = support(A)
            %SUPPORT The pixels that its maker gave a column, of size A.image_size; [] if it gave all.
            mask = [];
            if ~isempty(A.inside) && ~A.is_transposed
                mask = reshape(A.inside, [A.image_size, 1]);
            end
        end

        function varargout = size(A, dimension)
            sizes = [prod(A.data_size), prod(A.image_size), 1];
            if A.is_transposed
                sizes = sizes([2 1 3]);
            end
            if nargin > 1
                varargout = {sizes(min(dimension, 3))};
            elseif nargout <= 1
                varargout = {sizes(1:2)};
            else
                varargout = num2cell(sizes(min(1:nargout, 3)));
            end
        end

        function count = numel(A, varargin)
            % With indices, Octave asks how many results SUBSREF gives.
            count = 1;
            if nargin == 1
                count = size(A, 1) * size(A, 2);
            end
        end

        function count = numArgumentsFromSubscript(~, ~, ~)
            count = 1;
        end

        function last = end(A, position, count)
            last = size(A, position);
            if count == 1
                last = numel(A);
            end
        end

        function A = ctranspose(A)
            A.is_transposed = ~A.is_transposed;
        end

        function A = transpose(A)
            A.is_transposed = ~A.is_transposed;
        end

        function y = mtimes(A, x)
            if ~isa(A, 'sysmat')
                if is_factor(A.') && ~isscalar(A)
                    y = times_matrix(A, x);
                else
                    y = (x.' * A.').';
                end
            elseif isa(x, 'sysmat') || is_factor(x)
                y = times_matrix(A, x);
            elseif isscalar(x) && size(A, 2) > 1
                y = A .* x;
            else
                x = on_grid(A, x);
                check_product(A, x);
                y = product(A, x);
            end
        end

        function y = times(A, x)
            if ~isa(A, 'sysmat')
                y = x .* A;
            elseif is_number(x)
                y = A;
                y.factor = A.factor * double(full(x));
            elseif is_real_array(x, [size(A, 1), 1]) || (is_complex(A) && is_real_array(x, [size(A, 1) / 2, 1]))
                y = scale_rows(A, x);
            elseif is_real_array(x, [1, size(A, 2)]) || (is_count_of_support(A, numel(x)) && is_real_array(x, [1, numel(x)]))
                y = scale_columns(A, x);
            elseif isa(x, 'sysmat')
                y = sparse(A) .* sparse(x);
            else
                y = sparse(A) .* x;
            end
        end

        function y = scale_rows(A, factors)
            %SCALE_ROWS diag(factors(:)) * A.
            if is_complex(A) && 2 * numel(factors) == size(A, 1)
                factors = [factors(:); factors(:)];
            end
            y = made_of('scaled', {A}, {take_factors(factors, size(A, 1), 'rows'), []});
        end

        function y = scale_columns(A, factors)
            %SCALE_COLUMNS A * diag(factors(:)).
            y = made_of('scaled', {A}, {[], take_factors(on_grid(A, factors(:)), size(A, 2), 'columns')});
        end

        function y = rdivide(A, x)
            assert(~isa(x, 'sysmat'), 'sysmat:usage', 'dividing by each weight would be dense; use full');
            y = A .* (1 ./ double(full(x)));
        end

        function y = ldivide(x, A)
            y = A ./ x;
        end

        function y = mrdivide(A, x)
            if isa(A, 'sysmat') && is_number(x)
                y = A ./ x;
            else
                y = (x.' \ A.').';
            end
        end

        function x = mldivide(A, y)
            if is_number(A)
                x = y ./ A;
            elseif ~isa(A, 'sysmat') && is_diagonal(A)
                x = scale_rows(y, 1 ./ full(diag(A)));
            else
                x = double(A) \ double(y);
            end
        end

        function y = uminus(A)
            y = A .* -1;
        end

        function y = plus(A, B)
            assert(~is_number(A) && ~is_number(B), 'sysmat:usage', ...
                   'adding a number to each weight would be dense; use full');
            y = join('sum', {A, B});
        end

        function y = minus(A, B)
            y = A + (-B);
        end

        function y = mpower(A, count)
            assert(is_number(count) && count >= 1 && count == round(count), 'sysmat:usage', ...
                   'a sysmat is raised to a whole power of 1 or more');
            parts = cell(1, count);
            parts(:) = {A};
            y = join('product', parts);
        end

        function y = vertcat(varargin)
            y = stack('vertcat', varargin);
        end

        function y = horzcat(varargin)
            y = stack('horzcat', varargin);
        end

        function y = cat(dimension, varargin)
            assert(any(dimension == [1 2]), 'sysmat:usage', 'a sysmat has two dimensions');
            kinds = {'vertcat', 'horzcat'};
            y = join(kinds{dimension}, varargin);
        end

        function S = sparse(A)
            S = entries(A, ':', ':');
        end

        function count = nnz(A)
            if isempty(A.parts) && A.factor ~= 0
                count = sysmat_mex('rows', A.holder.number, int64([]), {});
            else
                count = nnz(sparse(A));
            end
        end

        function f = as_function(A)
            %AS_FUNCTION The handle f(x, 'notransp' | 'transp' | 'size') that lsqr and AIR Tools take.
            f = @(x, varargin) apply(A, x, varargin{:});
        end

        function y = apply(A, x, how)
            %APPLY What AS_FUNCTION calls.
            if nargin < 3 || strcmp(how, 'notransp')
                y = A * x;
            elseif strcmp(how, 'transp')
                y = A' * x;
            else
                assert(strcmp(how, 'size'), 'sysmat:usage', 'expected notransp, transp or size');
                y = size(A);
            end
        end

        function saved = saveobj(A)
            %SAVEOBJ A struct that holds the whole matrix, with each part as its .smx file.
            saved = struct('factor', A.factor, 'is_transposed', A.is_transposed);
            if ~isempty(A.parts)
                saved.kind = A.kind;
                saved.parts = cellfun(@saveobj, A.parts, 'UniformOutput', false);
                saved.sides = A.sides;
                return
            end
            file = [tempname() '.smx'];
            [~] = sysmat_mex('save', A.holder.number, file, {});
            stream = fopen(file, 'r');
            saved.smx = fread(stream, inf, '*uint8');
            fclose(stream);
            delete(file);
        end

        function varargout = subsref(A, index)
            if strcmp(index(1).type, '()') && numel(index(1).subs) ~= 2
                value = subsref(sparse(A), index(1));
            elseif strcmp(index(1).type, '()')
                value = entries(A, index(1).subs{:});
            elseif strcmp(index(1).type, '.') && any(strcmp(index(1).subs, {'image_size', 'data_size'}))
                value = A.(index(1).subs);
            else
                assert(strcmp(index(1).type, '.'), 'sysmat:usage', 'index a sysmat by rows and columns');
                given = {};
                if numel(index) > 1
                    given = index(2).subs;
                end
                [varargout{1:min(nargout, 1)}] = feval(index(1).subs, A, given{:});
                return
            end
            if numel(index) > 1
                value = subsref(value, index(2:end));
            end
            varargout = {value};
        end

        function x = solve(A, y, varargin)
            %SOLVE Reconstruct: x = SOLVE(A, y, 'algorithm', 'osem', 'subsets', 8, 'iterations', 5).
            %   y is a vector, bins by views, or bins by slices by views. x has size A.image_size.
            [whole, settings] = in_library(A);
            settings = [settings, sysmat_options(varargin)];
            if is_complex(A)
                y = in_halves(y, size(A, 1) / 2);
            end
            assert(isreal(y), 'sysmat:usage', 'the data are complex, and the matrix is not');
            x = double(sysmat_mex('solve', whole.number, single(full(y)), settings));
        end

        function store(A, file, varargin)
            %STORE Write .smx, or the unfolded matrix as .mat, .npz or .mtx.
            [whole, settings] = in_library(A);
            if ~is_plain(A) || ~isempty(A.parts)
                settings = pick(settings, {'threads'});
            end
            [~] = sysmat_mex('save', whole.number, char(file), [settings, sysmat_options(varargin)]);
        end

        function disp(A)
            fprintf('  %dx%d sysmat\n', size(A, 1), size(A, 2));
        end
    end
    methods (Static)
        function A = loadobj(saved)
            if isfield(saved, 'parts')
                parts = cellfun(@(part) sysmat.loadobj(part), saved.parts, 'UniformOutput', false);
                A = combined(parts{1}, saved.kind, parts, saved.sides);
            else
                file = [tempname() '.smx'];
                stream = fopen(file, 'w');
                fwrite(stream, saved.smx);
                fclose(stream);
                A = sysmat(file);
                delete(file);
            end
            A = A .* saved.factor;
            if saved.is_transposed
                A = A';
            end
        end
    end
    methods (Hidden)
        function A = combined(A, kind, parts, sides)
            % A sum of sums is one sum, and so on, so a loop may add any number of parts.
            [A.holder, A.is_transposed, A.factor, A.kind, A.sides] = deal([], false, 1, kind, sides);
            [A.parts, A.options] = deal({}, {});
            for i = 1:numel(parts)
                part = parts{i};
                if strcmp(part.kind, kind) && ~strcmp(kind, 'scaled') && is_plain(part)
                    A.parts = [A.parts, part.parts];
                else
                    A.parts{end + 1} = part;
                end
                A.options = [pick(part.options, back_end_names()), A.options];
            end
            [~, opened] = build(A, false);
            A = described(A, opened);
        end
    end
    methods (Access = private)
        function A = described(A, opened)
            A.image_size = fliplr(opened{2});
            A.data_size = fliplr(opened{3});
            A.has_complex_rows = opened{4};
            A.inside = opened{5};
        end

        function answer = is_plain(A)
            answer = ~A.is_transposed && A.factor == 1;
        end

        function [holder, settings] = in_library(A)
            % The library's matrix, and the options that go with it.
            if is_plain(A) && isempty(A.parts)
                [holder, settings] = deal(A.holder, A.options);
            else
                [holder, settings] = deal(build(A, true), pick(A.options, back_end_names()));
            end
        end

        function [holder, opened] = build(A, has_maps)
            % Among other parts, a SPECT matrix keeps its attenuation map by way of a scaling.
            [holder, opened, map] = deal(A.holder, {}, {});
            holders = cell(size(A.parts));
            for i = 1:numel(A.parts)
                holders{i} = build(A.parts{i}, has_maps);
            end
            if strcmp(A.kind, 'scaled')
                [holder, opened] = derive('scale', holders, [{1}, A.sides], {});
            elseif ~isempty(A.parts)
                joinings = struct('product', 0, 'sum', 1, 'horzcat', 3, 'vertcat', 4);
                how = joinings.(A.kind);
                [holder, opened] = derive('join', holders, how, {});
            elseif has_maps
                map = pick(A.options, {'mu-map', 'mu-offset'});
            end
            if A.factor ~= 1 || ~isempty(map)
                [holder, opened] = derive('scale', {holder}, {A.factor, [], []}, map);
            end
            if A.is_transposed
                [holder, opened] = derive('transpose', {holder}, [], {});
            end
        end

        function y = product(A, x)
            % Part by part, so that all which is made of a matrix shares its loaded weights.
            x = full(x);
            parts = A.parts;
            for i = 1:numel(parts) * A.is_transposed
                parts{i} = parts{i}';
            end
            stacks = {'vertcat', 'horzcat'};
            if isempty(parts)
                verbs = {'forward', 'back'};
                y = sysmat_mex(verbs{1 + A.is_transposed}, A.holder.number, single(x), A.options);
                if ~isa(x, 'single')
                    y = double(y);
                end
            elseif strcmp(A.kind, 'scaled')
                y = weigh(product(parts{1}, weigh(x, A.sides{2 - A.is_transposed})), ...
                          A.sides{1 + A.is_transposed});
            elseif strcmp(A.kind, 'product')
                if ~A.is_transposed
                    parts = parts(end:-1:1);
                end
                y = x;
                for i = 1:numel(parts)
                    y = product(parts{i}, y);
                end
            elseif strcmp(A.kind, stacks{1 + A.is_transposed})
                for i = 1:numel(parts)
                    parts{i} = product(parts{i}, x);
                end
                y = vertcat(parts{:});
            else
                [y, done] = deal(0, 0);
                for i = 1:numel(parts)
                    y = y + product(parts{i}, x(done + (1:size(parts{i}, 2)), :));
                    done = done + size(parts{i}, 2) * ~strcmp(A.kind, 'sum');
                end
            end
            y = A.factor * y;
        end

        function S = entries(A, rows, columns)
            every = {1:size(A, 1), 1:size(A, 2)};
            rows = every{1}(rows);
            columns = every{2}(columns);
            batch = 16;
            try
                if isempty(A.parts) && ~isempty(rows) && ~isempty(columns)
                    wanted = {rows, columns};
                    [distinct, ~, places] = unique(wanted{1 + A.is_transposed});
                    S = A.factor * sysmat_mex('rows', A.holder.number, int64(distinct - 1), {});
                    S = S(wanted{2 - A.is_transposed}, places);
                    if ~A.is_transposed
                        S = S';
                    end
                    return
                elseif min(numel(rows), numel(columns)) > 4 * batch
                    whole = build(A, true);
                    S = sysmat_mex('whole', whole.number, [], {});
                    S = S(columns, rows)';
                    return
                end
            catch
                % Only its products know the weights of this matrix.
            end
            if numel(rows) < numel(columns)
                S = entries(A', columns, rows)';
                return
            end
            found = cell(1, ceil(numel(columns) / batch));
            for i = 1:numel(found)
                some = columns((i - 1) * batch + 1:min(i * batch, end));
                products = product(A, double(bsxfun(@eq, every{2}', some(:)')));
                found{i} = sparse(products(rows(:), :));
            end
            S = [sparse(numel(rows), 0), found{:}];
        end
    end
end

function answer = is_real_array(x, sizes)
answer = ~isa(x, 'sysmat') && (isnumeric(x) || islogical(x)) && isreal(x) && isequal(size(x), sizes);
end

function answer = is_number(x)
answer = is_real_array(x, [1 1]);
end

function answer = is_diagonal(x)
answer = ~isa(x, 'sysmat') && ~isscalar(x) && size(x, 1) == size(x, 2) && isdiag(x);
end

function answer = is_factor(x)
% Whether a product with x is a matrix of the model, and not that of some vectors.
answer = size(x, 2) > 1 && (issparse(x) || is_diagonal(x));
end

function check_product(A, B)
if size(A, 2) ~= size(B, 1)
    error('sysmat:error', 'the sizes do not agree: %d x %d times %d x %d', size(A), size(B, 1), size(B, 2));
end
end

function y = in_halves(y, rows)
% Real data with twice the rows are in halves already.
if isreal(y) && numel(y) ~= rows && size(y, 1) ~= rows
    return
end
if mod(numel(y), rows) ~= 0 || ~any(cumprod(size(y)) == rows)
    error('sysmat:error', 'the data must have %d complex values, or a column of as many for each image', rows);
end
y = reshape(y, rows, []);
y = [real(y); imag(y)];
end

function answer = is_count_of_support(A, count)
answer = isa(A, 'sysmat') && count ~= size(A, 2) && count > 0 && count == nnz(support(A));
end

function x = on_grid(A, x)
% Spreads values that have a row for each pixel of the support. Others stay as they are.
if is_count_of_support(A, size(x, 1))
    given = x;
    x = zeros(size(A, 2), size(given, 2), class(given));
    x(reshape(support(A), [], 1), :) = given;
end
end

function G = gatherer(A)
% The matrix that takes the pixels of a support out of its grid.
mask = support(A);
grid = {};
if ~isvector(mask)
    grid = {'image', size(mask)};
end
G = sysmat(speye(nnz(mask)), 'support', mask(:), 'symmetry', 'off', grid{:});
end

function rows = complex_rows(A)
% The sparse matrix that makes complex rows of those of A, which are real or in two halves.
rows = speye(size(A, 1));
if is_complex(A)
    rows = kron([1, 1i], speye(size(A, 1) / 2));
end
end

function y = as_complex(rows, A)
% It takes two factors, as a sparse matrix whose imaginary parts are all 0 turns real.
count = size(rows, 1);
halves = sysmat(kron([1, 1i], speye(count)), 'symmetry', 'off');
y = made_of('product', {halves, sysmat([real(rows); imag(rows)], 'symmetry', 'off'), A}, {[], []});
end

function y = times_matrix(A, B)
if isa(B, 'sysmat') && is_complex(B) && 2 * size(A, 2) == size(B, 1)
    if isa(A, 'sysmat')
        A = complex_rows(A) * sparse(A);
    end
    y = as_complex(sparse(A) * complex_rows(B), B);
    return
elseif is_count_of_support(A, size(B, 1))
    G = gatherer(A);
    y = join('product', {A, G', B});
    if size(B, 1) == size(B, 2)
        y = join('product', {y, G});
    end
    return
end
check_product(A, B);
if is_diagonal(A) && isreal(A)
    y = scale_rows(B, diag(A));
elseif is_diagonal(B)
    y = scale_columns(A, diag(B));
else
    y = join('product', {A, B});
end
% A * eye(n) is how one asks an operator for its weights.
if is_full_identity(A) || is_full_identity(B)
    y = sparse(y);
end
end

function answer = is_full_identity(x)
answer = ~issparse(x) && is_diagonal(x) && all(diag(x) == 1);
end

function factors = take_factors(factors, count, noun)
assert(isreal(factors), 'sysmat:usage', 'the factors must be real');
if numel(factors) ~= count
    error('sysmat:error', 'there are %d factors for the %d %s', numel(factors), count, noun);
end
factors = single(full(factors(:)));
end

function x = weigh(x, factors)
if ~isempty(factors)
    x = bsxfun(@times, x, double(factors));
end
end

function y = made_of(kind, parts, sides)
y = combined(parts{1}, kind, parts, sides);
end

function y = join(kind, given)
parts = {};
for i = 1:numel(given)
    if isa(given{i}, 'sysmat')
        parts{end + 1} = given{i}; %#ok<AGROW>
    elseif ~isempty(given{i}) || strcmp(kind, 'sum')
        parts{end + 1} = sysmat(given{i}); %#ok<AGROW>
    end
end
if any(strcmp(kind, {'sum', 'vertcat'}))
    parts = share_grid(parts);
end
% With any complex part, a stack or a sum is complex, as that of files is.
leader = find(cellfun(@(part) is_complex(part), parts), 1);
if ~isempty(leader) && any(strcmp(kind, {'sum', 'horzcat'}))
    for i = 1:numel(parts)
        if ~is_complex(parts{i}) && 2 * size(parts{i}, 1) == size(parts{leader}, 1)
            parts{i} = as_complex(complex_rows(parts{i}), parts{i});
        end
    end
end
y = parts{1};
if numel(parts) > 1
    y = made_of(kind, parts, {[], []});
end
if ~isempty(leader) && strcmp(kind, 'vertcat') && numel(parts) > 1
    rows = cellfun(@complex_rows, parts, 'UniformOutput', false);
    y = as_complex(blkdiag(rows{:}), y);
end
end

function parts = share_grid(parts)
% Beside a matrix with a support, a part may have a column for each pixel of that alone.
masked = find(cellfun(@(part) ~isempty(support(part)), parts), 1);
for i = 1:numel(parts)
    if ~isempty(masked) && is_count_of_support(parts{masked}, size(parts{i}, 2))
        parts{i} = join('product', {parts{i}, gatherer(parts{masked})});
    end
end
end

function y = stack(kind, parts)
try
    y = join(kind, parts);
catch failure
    % Octave puts its own words in the place of an error between brackets.
    if exist('OCTAVE_VERSION', 'builtin')
        warning('sysmat:warning', '%s', failure.message);
    end
    rethrow(failure);
end
end

function [holder, opened] = derive(verb, holders, operand, options)
opened = sysmat_mex(verb, cellfun(@(part) part.number, holders), operand, options);
holder = sysmat_handle(opened{1}, holders);
end

function names = back_end_names()
names = {'backend', 'device', 'threads', 'memory', 'on-the-fly', 'isa', 'kernels'};
end

function pairs = pick(pairs, names)
pairs = reshape(pairs, 2, []);
pairs = reshape(pairs(:, ismember(pairs(1, :), names)), 1, []);
end
